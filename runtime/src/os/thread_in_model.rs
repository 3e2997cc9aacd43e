//! `thread.rs` for loom, whose threads have no pthread behind them.

#[expect(dead_code, reason = "`tid_of` is replaced")]
#[path = "thread.rs"]
mod real;

use std::io;

use async_pi_kernel::Tid;
use async_pi_kernel::shim::thread::JoinHandle;

pub use self::real::*;

pub fn tid_of<T>(thread: &JoinHandle<T>) -> io::Result<Tid> {
    Ok(thread.thread().id())
}

/// No deadline passes in a model.
pub fn join_until(thread: JoinHandle<()>, _: std::time::Instant) {
    drop(thread.join());
}
