//! Clocks that stand still, because loom needs each execution to repeat the last one's steps.

#[path = "../clock.rs"]
mod real;

use std::time::Duration;

// By name, so that a new way to read the time cannot get into a model unnoticed.
pub use self::real::{absolute, reading_at, resolution, timespec};

/// The time on any clock.
pub fn read(_: libc::clockid_t) -> Duration {
    Duration::ZERO
}

/// The same, as a number.
pub fn nanoseconds(_: libc::clockid_t) -> u64 {
    0
}
