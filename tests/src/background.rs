//! Runs what might hang on another thread, so that the test fails instead.
//!
//! A `timeout` would not do: its own wake polls the future again, and hides a wake that was lost.

use crate::kernel;
use crate::order::until;
use crate::threads::Watched;

/// Runs `body`, and fails the test if it hangs.
#[track_caller]
pub fn finishes<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> T {
    Watched::spawn(0, body).join()
}

/// Starts `body` on a thread at a kernel `level`, and waits until it blocks.
#[track_caller]
pub fn blocked_in<T: Send + 'static>(
    level: u8,
    body: impl FnOnce() -> T + Send + 'static,
) -> Watched<T> {
    let thread = Watched::spawn(level, body);
    until("the thread blocks", || kernel::is_asleep(thread.tid));
    thread
}
