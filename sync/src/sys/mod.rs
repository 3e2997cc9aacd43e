//! System calls, behind safe functions.

pub mod clock;
pub mod futex;
pub mod process;
pub mod sched;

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
