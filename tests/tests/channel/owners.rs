//! Tasks that own one end of a channel, so that a test can watch their priority.

use std::future::pending;
use std::sync::Arc;

use async_pi::{JoinHandle, Priority, Runtime};
use async_pi_tests::order::until;
use async_pi_tests::tasks::{outcome, started};

pub const LOW: Priority = Priority::normal(1);
pub const MIDDLE: Priority = Priority::normal(5);
pub const HIGH: Priority = Priority::normal(9);

/// Starts a low task that calls `adopt` on an end, and then sleeps for ever. The test keeps the end.
pub fn owner_of<E: Send + Sync + 'static>(
    runtime: &Runtime,
    end: &Arc<E>,
    adopt: fn(&E),
) -> JoinHandle<()> {
    let end = end.clone();
    started(runtime, LOW, async move {
        adopt(&end);
        drop(end);
        pending().await
    })
}

/// Aborts a task, and waits until its future has been dropped.
#[track_caller]
pub fn cancel<T>(task: JoinHandle<T>) {
    task.abort();
    assert!(outcome(task).is_err());
}

/// On one worker, the lowest task runs only when all the others wait.
pub fn settle(runtime: &Runtime) {
    let lowest = runtime.spawn(Priority::MIN, async {});
    until("the tasks wait", || lowest.is_finished());
}
