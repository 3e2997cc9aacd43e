//! What the calling thread is doing for a runtime.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::time::Instant;

use async_pi_kernel::Scoped;
use async_pi_kernel::shim::thread_local;

use super::task::TaskRef;
#[cfg(feature = "test-util")]
use super::test_clock::TestClock;
use super::{Lane, QueueId, Scheduler};
use crate::driver::Driver;
use crate::driver::clock::Moment;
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
    sleeper: Sleeper<'a>,
}

/// Who sleeps on a driver.
enum Sleeper<'a> {
    Lane(&'a Lane),
    /// The calling thread, in `block_on`.
    Caller,
    #[cfg(feature = "test-util")]
    PausedClock(&'a TestClock),
}

impl<'a> Home<'a> {
    fn of(lane: &'a Lane) -> Self {
        Self {
            driver: &lane.driver,
            sleeper: Sleeper::Lane(lane),
        }
    }

    /// Runs `body` with the caller's home, or returns `None` outside a runtime.
    pub fn with<R>(body: impl FnOnce(Home<'_>) -> R) -> Option<R> {
        #[cfg(feature = "test-util")]
        if let Some((driver, scheduler)) =
            with_scheduler(|it| Some((it?.test_clock.driver()?, it?.clone())))
        {
            return Some(body(Home {
                driver: &driver,
                sleeper: Sleeper::PausedClock(&scheduler.test_clock),
            }));
        }
        with_block_on(|block_on| match block_on {
            Some(block_on) => Some(body(Home {
                driver: &block_on.driver,
                sleeper: Sleeper::Caller,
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
        &self.driver.timers[match self.sleeper {
            Sleeper::Lane(lane) => lane.nearest_run_queue().id.index(),
            Sleeper::Caller => 0,
            #[cfg(feature = "test-util")]
            Sleeper::PausedClock(_) => TestClock::heap_for(async_pi_graph::current::effective()),
        }]
    }

    /// When the driver should fire a timer for `deadline`, which is on the runtime's clock.
    #[inline]
    pub fn moment(&self, deadline: Instant) -> Moment {
        #[cfg(feature = "test-util")]
        let deadline = match self.sleeper {
            Sleeper::PausedClock(_) => deadline,
            _ => with_scheduler(|it| {
                it.map_or(deadline, |it| it.test_clock.system_time_of(deadline))
            }),
        };
        self.driver.clock.moment(deadline)
    }

    /// Call after setting a timer that is the earliest.
    pub fn timer_set(&self) {
        match self.sleeper {
            Sleeper::Lane(lane) => lane.idle.timer_set(&lane.driver),
            Sleeper::Caller => {}
            #[cfg(feature = "test-util")]
            Sleeper::PausedClock(clock) => clock.alert(),
        }
    }

    /// Call after beginning to wait for a descriptor.
    pub fn descriptor_awaited(&self) {
        match self.sleeper {
            Sleeper::Lane(lane) => lane.idle.leave_futex(),
            Sleeper::Caller => {}
            #[cfg(feature = "test-util")]
            Sleeper::PausedClock(clock) => clock.alert(),
        }
    }
}
