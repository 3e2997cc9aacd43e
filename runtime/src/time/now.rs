//! The time that timers go by.

use std::time::Instant;

/// The time on the clock of the runtime that the caller is in. Compute deadlines from it, so that they also
/// hold in a test that has paused that clock. Anywhere else it is [`Instant::now`].
#[inline]
pub fn now() -> Instant {
    #[cfg(feature = "test-util")]
    if let Some(now) = crate::scheduler::context::with_scheduler(|it| Some(it?.test_clock.now())) {
        return now;
    }
    Instant::now()
}
