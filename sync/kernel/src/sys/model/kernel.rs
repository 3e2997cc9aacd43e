//! What Linux knows of a model's threads: their levels, and what they sleep on.
//!
//! Loom switches threads only at its own operations, so everything here is one step. Levels do not
//! decide who runs, as if each thread had a CPU of its own, except inside [`starving`].

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;

use crate::sys::Tid;

/// Above the highest id that Linux gives out, so that a real system call could find no such thread.
const FIRST_TID: Tid = 1 << 23;

/// The address of a futex.
pub(crate) type Address = usize;

/// Why a thread does not run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sleep {
    Futex {
        word: Address,
        timed: bool,
    },
    PiFutex {
        word: Address,
        owner: Tid,
    },
    Requeue {
        word: Address,
    },
    Join(Tid),
    /// Until no other thread can run.
    Settling,
    Starved,
    Exited,
}

#[derive(Debug)]
struct Entry {
    /// `None` until it first runs.
    handle: Option<loom::thread::Thread>,
    level: u8,
    /// With a number that orders it among the other sleepers.
    sleep: Option<(Sleep, u32)>,
}

#[derive(Default)]
struct Kernel {
    threads: Vec<Entry>,
    sleeps: u32,
    steps_before_starving: Option<usize>,
    /// Inside [`starving`], how many more steps the ordinary threads get.
    steps_left: Option<usize>,
}

std::thread_local! {
    static KERNEL: RefCell<Kernel> = RefCell::default();
    /// Whether some execution has run out of steps before it ran out of work.
    static CUT_SHORT: Cell<bool> = const { Cell::new(false) };
}

loom::thread_local! {
    static CURRENT: Cell<Tid> = Cell::new(FIRST_TID);
}

impl Kernel {
    fn entry(&mut self, tid: Tid) -> &mut Entry {
        &mut self.threads[(tid - FIRST_TID) as usize]
    }

    fn states(&self) -> impl Iterator<Item = (Tid, Option<Sleep>)> {
        let sleeps = (self.threads.iter()).map(|entry| entry.sleep.map(|(sleep, _)| sleep));
        (FIRST_TID..).zip(sleeps)
    }

    /// A thread's level, with what it inherits through PI futexes.
    fn effective(&self, tid: Tid) -> u8 {
        self.states()
            .filter(
                |&(_, sleep)| matches!(sleep, Some(Sleep::PiFutex { owner, .. }) if owner == tid),
            )
            .map(|(waiter, _)| self.effective(waiter))
            .fold(self.threads[(tid - FIRST_TID) as usize].level, u8::max)
    }

    fn starves(&self, tid: Tid) -> bool {
        self.steps_left == Some(0) && self.effective(tid) == 0
    }

    fn top_sleeper(&self, matches: impl Fn(Sleep) -> bool) -> Option<Tid> {
        let sleepers = (FIRST_TID..).zip(&self.threads).filter_map(|(tid, entry)| {
            let (_, since) = entry.sleep.filter(|&(sleep, _)| matches(sleep))?;
            Some((self.effective(tid), Reverse(since), tid))
        });
        sleepers.max().map(|(.., tid)| tid)
    }

    fn wake(&mut self, tid: Tid) {
        let entry = self.entry(tid);
        entry.sleep = None;
        entry.handle.as_ref().expect("a sleeper has run").unpark();
    }

    fn set_sleep(&mut self, tid: Tid, sleep: Sleep) {
        self.sleeps += 1;
        self.entry(tid).sleep = Some((sleep, self.sleeps));
    }

    /// Ends the sleeps that depend on the state of other threads.
    fn reschedule(&mut self) {
        let states: Vec<_> = self.states().collect();
        for &(tid, sleep) in &states {
            match sleep {
                Some(Sleep::Starved) if !self.starves(tid) => self.wake(tid),
                Some(Sleep::Join(other)) if states.contains(&(other, Some(Sleep::Exited))) => {
                    self.wake(tid)
                }
                _ => {}
            }
        }
        if self.states().all(|(_, sleep)| sleep.is_some()) {
            let Some(settler) = self.top_sleeper(|sleep| sleep == Sleep::Settling) else {
                let states: Vec<_> = self.states().collect();
                panic!("no thread can run: {states:?}");
            };
            self.wake(settler);
        }
    }
}

/// Starts an execution, whose only thread is the calling one.
pub(super) fn boot(steps_before_starving: Option<usize>) {
    KERNEL.set(Kernel {
        steps_before_starving,
        ..Kernel::default()
    });
    start(create(0));
}

pub(super) fn create(level: u8) -> Tid {
    KERNEL.with_borrow_mut(|kernel| {
        kernel.threads.push(Entry {
            handle: None,
            level,
            sleep: None,
        });
        FIRST_TID + kernel.threads.len() as Tid - 1
    })
}

pub(super) fn start(tid: Tid) {
    CURRENT.with(|current| current.set(tid));
    KERNEL.with_borrow_mut(|kernel| kernel.entry(tid).handle = Some(loom::thread::current()));
}

pub(super) fn exit() {
    KERNEL.with_borrow_mut(|kernel| {
        kernel.set_sleep(current(), Sleep::Exited);
        kernel.reschedule();
    });
}

pub(super) fn assert_alone() {
    let others: Vec<_> = KERNEL.with_borrow(|kernel| kernel.states().skip(1).collect());
    let ended = |&(_, sleep): &(Tid, _)| sleep == Some(Sleep::Exited);
    assert!(others.iter().all(ended), "threads never end: {others:?}");
}

pub(crate) fn current() -> Tid {
    CURRENT.with(Cell::get)
}

pub(crate) fn sleep(sleep: Sleep) {
    // A failed model should get to report its failure, not wait in a destructor.
    if std::thread::panicking() {
        return;
    }
    let tid = current();
    KERNEL.with_borrow_mut(|kernel| {
        kernel.set_sleep(tid, sleep);
        kernel.reschedule();
    });
    // If that ended the caller's own sleep, this returns at once.
    loom::thread::park();
}

/// The highest sleeper that `matches`, and the earliest among equals.
pub(crate) fn top_sleeper(matches: impl Fn(Sleep) -> bool) -> Option<Tid> {
    KERNEL.with_borrow(|kernel| kernel.top_sleeper(matches))
}

pub(crate) fn wake(tid: Tid) {
    KERNEL.with_borrow_mut(|kernel| kernel.wake(tid));
}

/// Has a sleeper wait for something else.
pub(crate) fn requeue(tid: Tid, sleep: Sleep) {
    KERNEL.with_borrow_mut(|kernel| {
        kernel.set_sleep(tid, sleep);
        kernel.reschedule();
    });
}

/// Wakes the new owner of a PI futex, and has the other waiters boost it.
pub(crate) fn hand_over(futex: Address, heir: Tid) {
    KERNEL.with_borrow_mut(|kernel| {
        kernel.wake(heir);
        for entry in &mut kernel.threads {
            if let Some((Sleep::PiFutex { word, owner }, _)) = &mut entry.sleep
                && *word == futex
            {
                *owner = heir;
            }
        }
    });
}

/// A point at which the calling thread can lose its CPU.
pub(crate) fn step() {
    let must_stop = |kernel: &mut Kernel| {
        let Some(left) = kernel.steps_left else {
            return false;
        };
        if kernel.effective(current()) != 0 {
            return false;
        }
        kernel.steps_left = Some(left.saturating_sub(1));
        left == 0
    };
    while !std::thread::panicking() && KERNEL.with_borrow_mut(must_stop) {
        sleep(Sleep::Starved);
    }
}

pub(super) fn take_cut_short() -> bool {
    CUT_SHORT.take()
}

/// A thread's own `SCHED_FIFO` level, or 0.
pub fn level_of(tid: Tid) -> u8 {
    KERNEL.with_borrow_mut(|kernel| kernel.entry(tid).level)
}

/// Sets a thread's own level.
pub fn set_level(tid: Tid, level: u8) {
    KERNEL.with_borrow_mut(|kernel| {
        let entry = kernel.entry(tid);
        assert!(
            !matches!(entry.sleep, Some((Sleep::Exited, _))),
            "the level of a thread that has exited was set"
        );
        entry.level = level;
        kernel.reschedule();
    });
}

/// Whether a thread waits for something, rather than being able to run or having exited.
pub fn is_asleep(tid: Tid) -> bool {
    let sleep = KERNEL.with_borrow_mut(|kernel| kernel.entry(tid).sleep);
    sleep.is_some_and(|(sleep, _)| sleep != Sleep::Exited)
}

/// Whether any thread sleeps on a futex with a deadline.
pub fn sleeps_with_deadline() -> bool {
    top_sleeper(|sleep| matches!(sleep, Sleep::Futex { timed: true, .. })).is_some()
}

/// Waits until every other thread is asleep or has exited.
pub fn settle() {
    sleep(Sleep::Settling);
}

/// Lets the ordinary threads run for a while, and then runs `body` as if work of a medium level had
/// their CPUs: they get on only while they are boosted. The caller must have a real-time level.
pub fn starving<R>(body: impl FnOnce() -> R) -> R {
    KERNEL.with_borrow_mut(|kernel| {
        let steps = kernel.steps_before_starving;
        kernel.steps_left = Some(steps.expect("`starving` needs `check_starved_anywhere`"));
    });
    settle();
    if top_sleeper(|sleep| sleep == Sleep::Starved).is_some() {
        CUT_SHORT.set(true);
    }
    KERNEL.with_borrow_mut(|kernel| kernel.steps_left = Some(0));
    let result = body();
    KERNEL.with_borrow_mut(|kernel| {
        kernel.steps_left = None;
        kernel.reschedule();
    });
    result
}
