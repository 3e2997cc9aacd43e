//! Waiting for a notification, and going from there to a lock. Both kinds of condvar share this.

use std::task::Waker;
use std::time::Instant;

use async_pi_kernel::Refusal;

use super::mutex::{Acquired, RawMutex};
use super::waitlist::Waitlist;
use crate::event::Kind;
use crate::graph::{Graph, Notice, Owner, Place, Terms, ThreadLock, Waiter, Wants};
use crate::id::AgentId;

/// The waiters of one condvar. They must all be tasks, or all be threads.
#[derive(Debug)]
pub struct RawCondvar {
    waiters: Waitlist,
    for_threads: bool,
}

impl RawCondvar {
    /// For [`wait`](Self::wait).
    pub const fn for_tasks() -> Self {
        Self {
            waiters: Waitlist::new(Kind::Condvar, None),
            for_threads: false,
        }
    }

    /// For [`block`](Self::block).
    pub const fn for_threads() -> Self {
        Self {
            waiters: Waitlist::new(Kind::Condvar, None),
            for_threads: true,
        }
    }

    /// Moves the top waiter to its lock. Returns whether there was one.
    #[inline]
    pub fn notify_one(&self) -> bool {
        !self.waiters.is_empty()
            && self
                .waiters
                .find(&self.enter())
                .is_some_and(|line| line.notify_one())
    }

    /// Moves every waiter to its lock. Returns how many there were.
    #[inline]
    pub fn notify_all(&self) -> usize {
        match self.waiters.is_empty() {
            true => 0,
            false => self
                .waiters
                .find(&self.enter())
                .map_or(0, |line| line.notify_all()),
        }
    }

    fn enter(&self) -> Graph {
        if self.for_threads {
            Graph::exclusive()
        } else {
            Graph::enter()
        }
    }

    /// Has the waiters lend to `id`.
    pub fn add_owner(&self, id: AgentId) -> Owner {
        self.waiters.add_owner(id)
    }

    /// Unlocks `lock`, sleeps until a notification or `deadline`, and locks again. Returns whether a
    /// notification came. After an error the lock is not held.
    pub fn block(&self, lock: &ThreadLock, deadline: Option<Instant>) -> Result<bool, Refusal> {
        lock.wait_on(|graph| self.waiters.line(graph), deadline)
    }

    /// Begins nothing yet: the first poll unlocks `mutex`, and takes `acquired` until it has it again.
    pub fn wait<'a>(
        &'a self,
        mutex: &'a RawMutex,
        acquired: &'a mut Option<Acquired>,
    ) -> CondvarWait<'a> {
        CondvarWait {
            condvar: self,
            mutex,
            acquired,
            place: Place::new(),
            has_begun: false,
        }
    }
}

/// One passage from holding a mutex, through a condvar, to holding it again.
#[derive(Debug)]
pub struct CondvarWait<'a> {
    condvar: &'a RawCondvar,
    mutex: &'a RawMutex,
    acquired: &'a mut Option<Acquired>,
    place: Place,
    has_begun: bool,
}

/// How far a [`CondvarWait`] has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// It waits for a notification.
    OnCondvar,
    /// It waits for the mutex.
    InLine,
    /// It has the mutex again.
    Locked,
}

impl CondvarWait<'_> {
    /// Goes as far as it can.
    pub fn poll(&mut self, waker: &Waker) -> Stage {
        if self.has_begun && self.acquired.is_some() {
            return Stage::Locked;
        }
        let mut waiter = Waiter::polling(waker);
        let graph = Graph::enter();
        if !std::mem::replace(&mut self.has_begun, true) {
            self.begin(&graph, &mut waiter);
            return Stage::OnCondvar;
        }
        let line = match self.place.lock(&graph) {
            Some((line, wait)) if matches!(wait.wants.get(), Wants::Mutex(_)) => {
                if !line.is_picked(wait) {
                    line.renew(wait, &mut waiter, Terms::Lasting);
                    return Stage::OnCondvar;
                }
                line.release(wait, Notice::All);
                drop(line);
                self.mutex.line(&graph)
            }
            Some((line, _)) => line,
            None => self.mutex.line(&graph),
        };
        let hold = line.acquire(1, &mut self.place, &mut waiter);
        *self.acquired = self.mutex.conclude(line, hold);
        self.acquired
            .as_ref()
            .map_or(Stage::InLine, |_| Stage::Locked)
    }

    /// It joins the condvar before it unlocks, so no notification falls in between.
    fn begin(&mut self, graph: &Graph, waiter: &mut Waiter) {
        let mutex = self.mutex.line(graph);
        mutex.waits.set(mutex.waits.get() + 1);
        let wants = Wants::Mutex(mutex.line);
        drop(mutex);
        self.place.set(
            self.condvar
                .waiters
                .line(graph)
                .join(waiter, wants, Terms::Lasting),
        );
        *self.acquired = None;
        self.mutex.release_contended(graph, false);
    }

    /// Leaves the condvar for the mutex, if it is still there. Returns how it was notified, if it was.
    pub fn give_up(&self) -> Option<Notice> {
        let graph = Graph::enter();
        let (line, wait) = self.place.lock(&graph)?;
        if let Wants::Mutex(mutex) = wait.wants.get() {
            let mutex = graph.lock(mutex);
            line.leave_for_mutex(wait, &mutex);
            return wait.notice.get();
        }
        wait.notice.get()
    }
}

impl Drop for CondvarWait<'_> {
    fn drop(&mut self) {
        if self.place.is_taken() {
            if self.give_up() == Some(Notice::One) {
                self.condvar.notify_one();
            }
            self.mutex.cancel(&mut self.place);
        }
    }
}
