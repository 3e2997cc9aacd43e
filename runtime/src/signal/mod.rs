//! Awaiting signals.
//!
//! A signal is watched by the lane of the task that awaits it, like any descriptor. So it arrives at that
//! task's level, even while the thread that the kernel chose for the handler cannot get a CPU.
//!
//! Listening replaces the signal's action for the whole process. The old one, be it a handler or the
//! default, is back when the last runtime that listened has been dropped.

mod action;
mod kind;
pub mod unix;

use std::io;

pub(crate) use self::action::restore_actions;
use self::unix::SignalKind;

/// Waits for Ctrl-C, which is `SIGINT`. From its first poll, that no longer ends the process.
///
/// ```no_run
/// async_pi::Runtime::new()?.block_on(async_pi::signal::ctrl_c())?;
/// println!("shutting down");
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Errors
///
/// Those of [`unix::signal`], and if the runtime is dropped meanwhile.
///
/// # Panics
///
/// Outside a runtime.
///
/// # Cancel safety
///
/// A signal that nobody has received is kept for the next call.
pub async fn ctrl_c() -> io::Result<()> {
    let received = unix::signal(SignalKind::interrupt())?.recv().await;
    received.ok_or_else(action::shut_down)
}
