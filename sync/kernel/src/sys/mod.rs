//! System calls, behind safe functions.

#[cfg_attr(loom, path = "model/clock.rs")]
pub mod clock;
#[cfg_attr(loom, path = "model/futex.rs")]
pub mod futex;
#[cfg(loom)]
pub mod model;
#[cfg_attr(loom, path = "model/process.rs")]
pub mod process;
#[cfg_attr(loom, expect(dead_code, reason = "a model has no timer slack"))]
mod procfs;
#[cfg_attr(loom, path = "model/sched.rs")]
pub mod sched;
pub mod shim;
pub mod signal;
pub mod usage;

use std::io;

/// A thread's id in the kernel.
pub type Tid = u32;

/// Turns the C convention of -1 and `errno` into a `Result`.
pub fn check<T: PartialEq + From<i8>>(returned: T) -> io::Result<T> {
    if returned == T::from(-1) {
        Err(io::Error::last_os_error())
    } else {
        Ok(returned)
    }
}
