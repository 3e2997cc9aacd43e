//! Whether anything in a runtime is at work.
//!
//! A task counts from when it is woken until it waits or has ended. Whoever wakes it still counts then,
//! so the count never falls to 0 in between. A call of `block_on` is woken through its parker alone, and
//! counts only once its thread runs. So the ticker also looks at those parkers.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicIsize, AtomicU64};

use async_pi_kernel::{Lock, Thread};

use super::TestClock;
use crate::driver::Driver;
use crate::scheduler::{Scheduler, context};

/// What keeps the clock from moving by itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Work {
    /// A task that is ready or being polled, or a `block_on` that is awake.
    Future,
    /// A blocking closure, unless it is in `block_on`. An `advance` does not wait for one.
    Closure,
}

#[derive(Default)]
pub(super) struct Activity {
    /// By [`Work`]. Tasks are counted only from the first pause, and until then these may be negative.
    counts: [AtomicIsize; 2],
    /// Grows with every poll, so that a look at the rest can tell that nothing happened meanwhile.
    polls: AtomicU64,
    calls: Lock<Vec<(&'static Thread, Arc<Driver>)>>,
}

impl Activity {
    pub fn count(&self, work: Work) -> isize {
        self.counts[work as usize].load(SeqCst)
    }

    pub fn polls(&self) -> u64 {
        self.polls.load(SeqCst)
    }

    /// Whether each thread in `block_on` has got as far as sleeping, and has not been woken.
    pub fn are_calls_parked(&self) -> bool {
        let calls = self.calls.lock();
        calls.iter().all(|(thread, _)| thread.parker().is_parked())
    }

    /// The driver of a call of `block_on`.
    pub fn driver(&self, index: usize) -> Option<Arc<Driver>> {
        Some(self.calls.lock().get(index)?.1.clone())
    }
}

impl TestClock {
    pub fn begin(&self, work: Work) {
        self.activity.counts[work as usize].fetch_add(1, SeqCst);
    }

    pub fn end(&self, work: Work) {
        if self.activity.counts[work as usize].fetch_sub(1, SeqCst) == 1 {
            self.alert();
        }
    }

    pub fn note_poll(&self) {
        self.activity.polls.fetch_add(1, SeqCst);
    }

    /// Runs `sleep`, which parks a thread in `block_on`.
    pub fn idle<R>(&self, sleep: impl FnOnce() -> R) -> R {
        self.end(Work::Future);
        let woken = sleep();
        self.begin(Work::Future);
        self.note_poll();
        woken
    }

    /// Whether anything is at work but the future that asks.
    pub fn has_other_work(&self) -> bool {
        self.activity.count(Work::Future) > 1
    }
}

/// A call of `block_on`. It counts in place of the task, or the outer call, that made it.
pub struct BlockOnCall<'a> {
    clock: &'a TestClock,
    thread: &'static Thread,
    replaces: Option<Work>,
}

impl<'a> BlockOnCall<'a> {
    pub fn begin(scheduler: &'a Scheduler, thread: &'static Thread, driver: &Arc<Driver>) -> Self {
        let clock = &scheduler.test_clock;
        clock.begin(Work::Future);
        clock.note_poll();
        let mut calls = clock.activity.calls.lock();
        let is_nested = calls.iter().any(|call| std::ptr::eq(call.0, thread));
        calls.push((thread, driver.clone()));
        drop(calls);
        let replaces = match is_nested {
            true => Some(Work::Future),
            false => context::with_task(|task| {
                task.filter(|task| task.belongs_to(scheduler))
                    .map(|task| task.work())
            }),
        };
        replaces.inspect(|&work| clock.end(work));
        Self {
            clock,
            thread,
            replaces,
        }
    }
}

impl Drop for BlockOnCall<'_> {
    fn drop(&mut self) {
        self.replaces.inspect(|&work| self.clock.begin(work));
        let mut calls = self.clock.activity.calls.lock();
        let own = calls
            .iter()
            .position(|call| std::ptr::eq(call.0, self.thread));
        let _call = own.map(|own| calls.swap_remove(own));
        drop(calls);
        self.clock.end(Work::Future);
    }
}
