//! Snapshots, counters, the watchdog and the flight recorder.

mod counters;
mod owners;
mod recorder;
mod snapshot;
mod watchdog;

use async_pi::{JoinHandle, Priority, Runtime, task};

#[track_caller]
fn spawn<F>(runtime: &Runtime, name: &str, level: u8, future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    task::Builder::new()
        .name(name)
        .priority(Priority::normal(level))
        .spawn_on(future, runtime.handle())
}
