//! Waiting for a time.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use super::Instant;

/// Waits for `duration`, counted from this call.
///
/// # Cancel safety
///
/// Dropping the future removes the timer.
pub fn sleep(duration: Duration) -> Sleep {
    sleep_until(Instant::now().after(duration))
}

/// Waits until `deadline`.
///
/// # Cancel safety
///
/// Dropping the future removes the timer.
pub fn sleep_until(deadline: Instant) -> Sleep {
    Sleep {
        sleep: crate::time::sleep_until(deadline.into()),
        is_started: false,
    }
}

/// The future of [`sleep`] and [`sleep_until`].
#[derive(Debug)]
#[must_use = "futures do nothing unless they are polled"]
pub struct Sleep {
    sleep: crate::time::Sleep,
    is_started: bool,
}

impl Sleep {
    /// When it ends.
    pub fn deadline(&self) -> Instant {
        self.sleep.deadline().into()
    }

    /// Whether it has been polled or reset, and the deadline has come.
    pub fn is_elapsed(&self) -> bool {
        self.is_started && self.sleep.is_elapsed()
    }

    /// Gives it a new deadline, whether or not it has ended.
    pub fn reset(mut self: Pin<&mut Self>, deadline: Instant) {
        self.is_started = true;
        self.sleep.reset(deadline.into());
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.is_started = true;
        Pin::new(&mut self.sleep).poll(cx)
    }
}
