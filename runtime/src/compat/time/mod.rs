//! Timers, with an [`Instant`] that follows the paused clock.
//!
//! They are [`async_pi::time`](crate::time)'s: exact to the microsecond, and run by the lane of the task
//! that awaits them.

mod instant;
mod interval;
mod sleep;
mod timeout;

#[doc(no_inline)]
pub use std::time::Duration;

pub use self::instant::Instant;
pub use self::interval::{Interval, interval, interval_at};
pub use self::sleep::{Sleep, sleep, sleep_until};
pub use self::timeout::{Timeout, timeout, timeout_at};
#[doc(no_inline)]
pub use crate::time::MissedTickBehavior;
#[cfg(feature = "test-util")]
#[doc(no_inline)]
pub use crate::time::{pause, resume};

/// Moves the paused clock on by `duration`, and then lets the tasks run. As with tokio, one that has not
/// begun yet finds the clock moved; [`async_pi::time::advance`](crate::time::advance) lets it begin first.
///
/// # Panics
///
/// Outside a runtime, or if the clock is not paused.
///
/// # Cancel safety
///
/// The clock moves in the first poll.
#[cfg(feature = "test-util")]
pub async fn advance(duration: Duration) {
    crate::time::step(duration).await;
}

/// The error of a [`timeout()`].
pub mod error {
    #[doc(no_inline)]
    pub use crate::time::Elapsed;
}
