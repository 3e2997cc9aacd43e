//! Keeps every normal worker of a runtime busy.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use async_pi_examples::scheduling::burn;

use super::group::Group;
use crate::runtimes::Runtime;

const TASKS_PER_WORKER: usize = 4;
const POLL_LENGTH: Duration = Duration::from_micros(500);

/// Calls `measure` while more tasks than there are workers compute without pause.
pub(super) fn overloaded<R: Runtime, T>(
    runtime: &R,
    measure: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let stop = Arc::new(AtomicBool::new(false));
    let tasks = TASKS_PER_WORKER * runtime.variant().workers();
    let load = Group::spawn_from_outside(runtime, tasks, || {
        let stop = Arc::clone(&stop);
        async move {
            let mut polls = 0;
            while !stop.load(Ordering::Relaxed) {
                burn(POLL_LENGTH);
                polls += 1;
                R::yield_now().await;
            }
            polls
        }
    });
    let measured = measure();
    stop.store(true, Ordering::Relaxed);
    let polls = runtime.block_on(load.join())?;
    ensure!(polls > 0, "wrong result: the load never ran");
    measured
}
