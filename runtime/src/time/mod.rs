//! Timers. They have the kernel's resolution, and never fire early.
//!
//! A timer is run by the lane of the task that awaits it, and follows that task when it is boosted. In
//! `block_on` the calling thread runs it. [`Duration::MAX`](std::time::Duration::MAX) means never.

mod interval;
mod now;
#[cfg(feature = "test-util")]
mod pause;
mod sleep;
mod timeout;

pub use self::interval::{Interval, MissedTickBehavior, interval, interval_at};
pub use self::now::now;
#[cfg(all(feature = "compat", feature = "test-util"))]
pub(crate) use self::pause::step;
#[cfg(feature = "test-util")]
pub use self::pause::{advance, pause, resume};
pub use self::sleep::{Sleep, sleep, sleep_until};
#[cfg(feature = "compat")]
pub(crate) use self::timeout::poll_before;
pub use self::timeout::{Elapsed, Timeout, timeout, timeout_at};
