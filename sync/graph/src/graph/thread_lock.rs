//! The graph's view of a `PiMutex`.
//!
//! The kernel boosts the owner of a PI futex and tells nobody. If that owner is itself waiting for an
//! async mutex, the boost has to travel on, so a thread that blocks also stands in a line here.
//!
//! A waiter names the record and then reads the futex's owner. Whoever takes or releases the futex
//! does so and then reads the name. All four are `SeqCst`, so one of the two sees the other.

use std::cell::Cell;
use std::io;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::Instant;

use super::handoff::Waiter;
use super::inspect::{LockEventKind as Event, LockLabel};
use super::parts::{Kind, Notice, Owner, Place, Record, RecordName, Subject, WaitKey, Wants};
use super::{Graph, Loan, Waitlist};
use crate::agent::AgentId;
use crate::thread::Thread;
use async_pi_kernel::shim::{AtomicU32, thread_local};
use async_pi_kernel::sys::{Tid, futex};
use async_pi_kernel::{RawLock, Refusal};

/// The values of a thread's `condvar_word`.
const WAITING: u32 = 0;
const NOTIFIED: u32 = 1;

thread_local! {
    /// The error of a requeue that this thread made under the graph's main lock.
    static FAILED_REQUEUE: Cell<Option<i32>> = const { Cell::new(None) };
}

/// A PI futex, and its record while threads wait for it.
pub struct ThreadLock {
    futex: RawLock,
    record: RecordName,
    name: Option<&'static str>,
}

/// A thread asleep in a `PiCondvar`. Each sleeps on a futex of its own, so that the graph decides
/// exactly which one a notification moves, and no notification can be used up by another.
#[derive(Clone, Copy)]
pub(super) struct Sleeper {
    word: &'static AtomicU32,
    lock: NonNull<ThreadLock>,
}

// SAFETY: it stands for a `&ThreadLock`, which is `Send`.
unsafe impl Send for Sleeper {}

impl ThreadLock {
    pub const fn new(name: Option<&'static str>) -> Self {
        Self {
            futex: RawLock::new(),
            record: RecordName::none(),
            name,
        }
    }

    /// The caller's id, after making sure that a waiter can find the thread by it.
    #[inline]
    pub fn caller() -> Tid {
        Thread::current();
        async_pi_kernel::tid()
    }

    #[inline]
    pub fn try_lock(&self, tid: Tid) -> bool {
        let locked = self.futex.try_lock(tid);
        if locked {
            self.owner_changed();
        }
        locked
    }

    #[cold]
    pub fn lock_contended(&self, tid: Tid, deadline: Option<Instant>) -> Result<(), Refusal> {
        if self.futex.spin(tid) {
            self.owner_changed();
            return Ok(());
        }
        let (waiter, _loan) = blocked_caller();
        let key = super::with_room(|graph| {
            let key = graph.add_blocked_wait(&waiter, Wants::Nothing);
            graph.join_thread_lock(self, key);
            key
        });
        let outcome = self.futex.block(deadline);
        super::with(|graph| graph.leave_thread_lock(self, key, outcome.is_ok()));
        outcome
    }

    #[inline]
    pub fn unlock(&self, tid: Tid) {
        self.futex.unlock(tid);
        self.owner_changed();
    }

    #[inline]
    fn owner_changed(&self) {
        #[cold]
        fn follow(lock: &ThreadLock) {
            super::with(|graph| graph.follow_owner(lock));
        }
        if self.record.get().is_some() {
            follow(self);
        }
    }

    /// Whether the kernel refused to move a thread that the caller has just notified.
    pub fn check_requeues() -> Result<(), Refusal> {
        FAILED_REQUEUE.with(Cell::take).map_or(Ok(()), |code| {
            Err(RawLock::refusal(io::Error::from_raw_os_error(code)))
        })
    }

    /// Unlocks, sleeps on `list`, and locks again. Returns whether a notification came. After an
    /// error the lock is not held.
    pub fn wait_on(
        &self,
        list: &Waitlist,
        tid: Tid,
        deadline: Option<Instant>,
    ) -> Result<bool, Refusal> {
        let word = &Thread::current().condvar_word;
        word.store(WAITING, Relaxed);
        let (waiter, _loan) = blocked_caller();
        let key = super::with_room(|graph| {
            let key = graph.add_blocked_wait(
                &waiter,
                Wants::ThreadLock(Sleeper {
                    word,
                    lock: self.into(),
                }),
            );
            graph.join_condvar(list, key);
            key
        });
        self.unlock(tid);

        // If a notification comes before the sleep, the word has changed and the kernel returns.
        let outcome = loop {
            match futex::wait_requeue_pi(word, WAITING, self.futex.word(), deadline) {
                Ok(()) => break self.futex.accept(),
                Err(error)
                    if error.raw_os_error() == Some(libc::EAGAIN)
                        && word.load(Relaxed) == WAITING => {}
                Err(error) => {
                    super::with(|graph| {
                        if graph.leave_condvar(list, key) {
                            graph.join_thread_lock(self, key);
                        }
                    });
                    break match error.raw_os_error() {
                        Some(libc::EAGAIN | libc::ETIMEDOUT | libc::EINTR) => {
                            self.futex.block(None)
                        }
                        _ => Err(RawLock::refusal(error)),
                    };
                }
            }
        };
        let notified = super::with(|graph| {
            let notified = graph.waits[key].notice != Notice::None;
            graph.leave_thread_lock(self, key, outcome.is_ok());
            notified
        });
        outcome.map(|()| notified)
    }
}

/// The agent that is about to block. If it is a task, what its thread inherits passes to it meanwhile.
fn blocked_caller() -> (Waiter, Option<Loan>) {
    let waiter = Waiter::calling();
    let loan = (!waiter.id.is_thread()).then(|| Loan::from_thread_to(waiter.id));
    (waiter, loan)
}

impl Graph {
    fn add_blocked_wait(&mut self, waiter: &Waiter, wants: Wants) -> WaitKey {
        let node = self.node_of_waiter(waiter);
        if let Some(Subject::Task(task)) = node.map(|node| &self.nodes[node].subject) {
            task.blocks();
        }
        self.add_wait(node, wants, None)
    }

    fn join_thread_lock(&mut self, lock: &ThreadLock, key: WaitKey) {
        let record = lock.record.get().unwrap_or_else(|| {
            let record = self.records.insert(Record::new(
                Kind::ThreadLock,
                LockLabel::of(lock, lock.name),
            ));
            lock.record.set(Some(record));
            record
        });
        self.follow_owner(lock);
        let ticket = self.records[record].ticket();
        self.join_line(key, record, ticket);
        self.observe(|graph| graph.waits[key].node, Event::Wait, record);
    }

    fn leave_thread_lock(&mut self, lock: &ThreadLock, key: WaitKey, acquired: bool) {
        let Place::Line(record) = self.waits[key].place else {
            unreachable!("the wait is in the lock's line")
        };
        self.observe(
            |graph| graph.waits[key].node,
            if acquired {
                Event::Acquire
            } else {
                Event::Cancel
            },
            record,
        );
        self.leave_line(key, Place::Idle);
        let waker = self.remove_wait(key);
        debug_assert!(waker.is_none());
        if self.records[record].line.first().is_none() {
            self.records.remove(record);
            lock.record.set(None);
        }
        self.follow_owner(lock);
    }

    fn follow_owner(&mut self, lock: &ThreadLock) {
        if let Some(record) = lock.record.get() {
            let owner = lock.futex.owner().and_then(Thread::by_tid);
            let id = owner.map_or(AgentId::ANONYMOUS, |thread| thread.agent().id());
            let handed_over =
                matches!(self.records[record].owner, Owner::Holder(old, _) if old != id);
            self.set_holder(record, id, None);
            if let Some((_, node)) = self.records[record].entered.filter(|_| handed_over) {
                self.nodes[node].handed_over = true;
            }
        }
    }

    /// Moves a notified thread to its lock, here and in the kernel.
    pub(super) fn requeue(&mut self, key: WaitKey, sleeper: Sleeper) {
        // SAFETY: the thread borrows the lock until its wait is removed, which takes the graph's main lock.
        let lock = unsafe { sleeper.lock.as_ref() };
        sleeper.word.store(NOTIFIED, Release);
        // This fails if the lock's owner has exited or waits for the sleeper. Nothing but a requeue
        // can wake that thread, so it is the notifier that has to say so.
        if let Err(error) = futex::requeue_pi(sleeper.word, NOTIFIED, lock.futex.word()) {
            FAILED_REQUEUE.with(|failure| failure.set(error.raw_os_error()));
        }
        self.join_thread_lock(lock, key);
    }
}
