//! The usual way to get priorities out of tokio: a runtime for each level.

use std::io;

use async_pi::Priority;
use tokio::runtime::{Builder, Runtime};

use crate::{rtkit, scheduling};

/// Builds a tokio runtime whose one worker runs at `priority` on `cpu`, by its own rights or rtkit's.
pub fn runtime(priority: Priority, cpu: usize) -> io::Result<Runtime> {
    let runtime = Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name(format!("tokio-{}", priority.level()))
        .enable_time()
        .build()?;
    // A task, unlike `on_thread_start`, can hand back an error.
    let placed = runtime.spawn(async move {
        scheduling::pin_to(cpu)?;
        scheduling::set_priority(priority)
            .or_else(|refusal| rtkit::raise(priority).map_err(|_| refusal))
    });
    runtime.block_on(placed)??;
    Ok(runtime)
}
