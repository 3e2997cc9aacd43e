//! Clocks that stand still, because loom needs each execution to repeat the last one's steps.

#[path = "../../../sys/clock.rs"]
mod real;

use std::time::Duration;

pub use self::real::*;

/// The time on any clock.
pub fn read(_: libc::clockid_t) -> Duration {
    Duration::ZERO
}
