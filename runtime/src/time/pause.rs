//! Stopping and moving a runtime's clock, for tests.

use std::sync::Arc;
use std::time::Duration;

use crate::scheduler::{Scheduler, context};

/// Stops the clock of the runtime that the caller is in, for all its lanes.
///
/// [`now`](super::now) and the timers then see the time move only by [`advance`], and by itself when there
/// is nothing else to do: it jumps to the next timer once every task, pinned task and `block_on` is waiting,
/// and no descriptor is ready. A blocking closure holds it back until that ends or waits in `block_on`.
/// Other threads do not. [`Instant::now`](std::time::Instant::now) and the timeouts of blocking calls keep
/// to the system's clock.
///
/// ```
/// use std::time::Duration;
///
/// use async_pi::{Runtime, time};
///
/// Runtime::new()?.block_on(async {
///     time::pause();
///     let start = time::now();
///     time::sleep(Duration::from_secs(3600)).await;
///     assert_eq!(time::now() - start, Duration::from_secs(3600));
/// });
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Panics
///
/// Outside a runtime, if the clock is paused already, or if the system refuses it a thread.
#[track_caller]
pub fn pause() {
    match scheduler("`time::pause` was called").pause_clock() {
        Ok(was_running) => assert!(was_running, "time is already frozen by `time::pause`"),
        Err(error) => panic!("cannot pause the clock: {error}"),
    }
}

/// Lets the clock run on from where it stands.
///
/// # Panics
///
/// Outside a runtime, or if the clock is not paused.
#[track_caller]
pub fn resume() {
    let was_paused = scheduler("`time::resume` was called").test_clock.resume();
    assert!(was_paused, "{NOT_PAUSED}");
}

/// Moves the paused clock on by `duration`, in one step.
///
/// The tasks that are ready get to run before the step, and those that it wakes before this returns. So a
/// test sees the same on any number of workers. It does not wait for blocking closures, nor for long for
/// a task that never waits.
///
/// # Panics
///
/// Outside a runtime, if the clock is not paused, or if it would be some 580 years ahead.
///
/// # Cancel safety
///
/// If the future is dropped, the clock has moved by all of `duration` or not at all.
pub async fn advance(duration: Duration) {
    let scheduler = scheduler("`time::advance` was called");
    let _hold = scheduler.test_clock.hold().expect(NOT_PAUSED);
    if scheduler.test_clock.has_other_work() {
        scheduler.settle().recv().await;
    }
    step(duration).await;
}

/// [`advance`], without letting the ready tasks run first.
pub(crate) async fn step(duration: Duration) {
    let scheduler = scheduler("`time::advance` was called");
    let hold = scheduler.test_clock.hold().expect(NOT_PAUSED);
    assert!(
        hold.advance(duration),
        "cannot advance the clock by {duration:?}: timers do not count that far"
    );
    scheduler.settle().recv().await;
}

const NOT_PAUSED: &str = "time is not frozen: call `time::pause` first";

#[track_caller]
fn scheduler(what: &str) -> Arc<Scheduler> {
    let Some(scheduler) = context::with_scheduler(|scheduler| scheduler.cloned()) else {
        context::outside_runtime(what)
    };
    scheduler
}
