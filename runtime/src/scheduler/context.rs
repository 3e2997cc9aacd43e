//! What the calling thread is doing for a runtime.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use async_pi_kernel::Scoped;
use async_pi_kernel::shim::thread_local;

use super::task::TaskRef;
use super::{Lane, QueueId, Scheduler};
use crate::driver::Driver;
use crate::driver::timers::Timers;

/// A call of `block_on`.
pub struct BlockOn {
    pub scheduler: Arc<Scheduler>,
    pub driver: Arc<Driver>,
}

/// The runtime that the thread has entered, and how many guards are out.
type Entry = (Option<Arc<Scheduler>>, usize);

/// Keeps the thread in a runtime, or in none but that of its task or `block_on`.
pub struct Entered {
    outer: Entry,
    _not_send: PhantomData<*const ()>,
}

// SAFETY: a reference to it gives access to nothing.
unsafe impl Sync for Entered {}

impl Entered {
    pub fn new(scheduler: Option<Arc<Scheduler>>) -> Self {
        Self {
            outer: ENTERED.with(|entry| entry.replace_with(|outer| (scheduler, outer.1 + 1))),
            _not_send: PhantomData,
        }
    }

    pub fn is_innermost(&self) -> bool {
        ENTERED.with(|entry| entry.borrow().1) == self.outer.1 + 1
    }
}

impl Drop for Entered {
    fn drop(&mut self) {
        // One that is dropped after a guard around it has nothing to put back.
        if ENTERED.with(|entry| entry.borrow().1) > self.outer.1 {
            ENTERED.with(|entry| entry.replace(std::mem::take(&mut self.outer)));
        }
    }
}

#[inline]
fn entered() -> Option<Arc<Scheduler>> {
    ENTERED.with(|entry| entry.borrow().0.clone())
}

thread_local! {
    pub static TASK: Scoped<TaskRef> = const { Scoped::new() };
    /// Takes precedence over the task, which can only be the blocking one that made the call.
    pub static BLOCK_ON: Scoped<BlockOn> = const { Scoped::new() };
    /// Takes precedence over both. Its guards empty it, so it needs no destructor.
    static ENTERED: ManuallyDrop<RefCell<Entry>> = const { ManuallyDrop::new(RefCell::new((None, 0))) };
    /// The run queue that this thread took.
    pub static RUN_QUEUE: Cell<Option<QueueId>> = const { Cell::new(None) };
    /// This worker is waking tasks between polls, and picks one next.
    pub static DRIVING: Cell<bool> = const { Cell::new(false) };
    /// The task being polled has asked to be queued again.
    pub static YIELDED: Cell<bool> = const { Cell::new(false) };
}

#[inline]
pub fn with_task<R>(body: impl FnOnce(Option<&TaskRef>) -> R) -> R {
    Scoped::with(&TASK, body)
}

#[inline]
fn with_block_on<R>(body: impl FnOnce(Option<&BlockOn>) -> R) -> R {
    Scoped::with(&BLOCK_ON, body)
}

#[inline]
pub fn is_in_block_on() -> bool {
    with_block_on(|block_on| block_on.is_some())
}

/// Gives `body` the scheduler of the runtime that the caller is in.
pub fn with_scheduler<R>(body: impl FnOnce(Option<&Arc<Scheduler>>) -> R) -> R {
    if let Some(entered) = entered() {
        return body(Some(&entered));
    }
    with_block_on(|block_on| match block_on {
        Some(block_on) => body(Some(&block_on.scheduler)),
        None => with_task(|task| body(task.map(|task| task.scheduler()))),
    })
}

/// Panics because `what` needs a runtime.
#[cold]
#[track_caller]
pub fn outside_runtime(what: &str) -> ! {
    panic!(
        "{what} outside an async-pi runtime. Do it in a task or inside `Runtime::block_on`, or call \
         `Handle::enter` first."
    )
}

/// Where the future being polled registers its timers and I/O.
pub struct Home<'a> {
    pub driver: &'a Arc<Driver>,
    /// `None` in `block_on`, where the one thread that sleeps on the driver is the caller.
    lane: Option<&'a Lane>,
}

impl<'a> Home<'a> {
    fn of(lane: &'a Lane) -> Self {
        Self {
            driver: &lane.driver,
            lane: Some(lane),
        }
    }

    /// Runs `body` with the caller's home, or returns `None` outside a runtime.
    pub fn with<R>(body: impl FnOnce(Home<'_>) -> R) -> Option<R> {
        with_block_on(|block_on| match block_on {
            Some(block_on) => Some(body(Home {
                driver: &block_on.driver,
                lane: None,
            })),
            None => with_task(|task| match task {
                Some(task) => Some(body(Home::of(task.lane_for_events()))),
                None => entered().map(|scheduler| body(Home::of(scheduler.lane(0)))),
            }),
        })
    }

    /// The driver's heap that the calling thread has most to itself.
    #[inline]
    pub fn timers(&self) -> &Arc<Timers> {
        let index = self
            .lane
            .map_or(0, |lane| lane.nearest_run_queue().id.index());
        &self.driver.timers[index]
    }

    /// Call after setting a timer that is the earliest.
    pub fn timer_set(&self) {
        if let Some(lane) = self.lane {
            lane.idle.timer_set(&lane.driver);
        }
    }

    /// Call after beginning to wait for a descriptor.
    pub fn descriptor_awaited(&self) {
        if let Some(lane) = self.lane {
            lane.idle.leave_futex();
        }
    }
}
