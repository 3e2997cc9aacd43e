//! Ticks at a fixed rate.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures_core::Stream;

use super::sleep::after;
use super::{Sleep, now, sleep_until};

/// Ticks now, and then every `period`. Each tick is due a period after the last was *due*, so lateness
/// does not add up.
///
/// ```
/// use std::time::Duration;
///
/// async_pi::Runtime::new()?.block_on(async {
///     let mut interval = async_pi::time::interval(Duration::from_millis(1));
///     let first = interval.tick().await;
///     assert_eq!(interval.tick().await - first, Duration::from_millis(1));
/// });
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Panics
///
/// If `period` is zero.
#[track_caller]
pub fn interval(period: Duration) -> Interval {
    interval_at(now(), period)
}

/// Like [`interval`], with the first tick at `start`.
#[track_caller]
pub fn interval_at(start: Instant, period: Duration) -> Interval {
    assert!(
        !period.is_zero(),
        "the period of an interval must not be zero"
    );
    Interval {
        sleep: sleep_until(start),
        period,
        missed: MissedTickBehavior::default(),
    }
}

/// What an [`Interval`] does when a tick is taken so late that the next is due already.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MissedTickBehavior {
    /// Gives every tick, as fast as they are taken, until it has caught up.
    #[default]
    Burst,
    /// Starts afresh: the next tick is a period from now.
    Delay,
    /// Drops the missed ticks, and keeps to the original beat.
    Skip,
}

/// The ticks of [`interval`]. It is also a [`Stream`] that never ends.
#[derive(Debug)]
pub struct Interval {
    sleep: Sleep,
    period: Duration,
    missed: MissedTickBehavior,
}

impl Interval {
    /// Waits for the next tick, and returns when it was due.
    ///
    /// # Cancel safety
    ///
    /// No tick is lost if the future is dropped.
    pub async fn tick(&mut self) -> Instant {
        poll_fn(|cx| self.poll_tick(cx)).await
    }

    /// One poll of [`tick`](Self::tick).
    pub fn poll_tick(&mut self, cx: &mut Context<'_>) -> Poll<Instant> {
        ready!(Pin::new(&mut self.sleep).poll(cx));
        let due = self.sleep.deadline();
        self.sleep
            .reset(self.missed.next_tick(due, self.period, now));
        Poll::Ready(due)
    }

    /// Makes the next tick a period from now.
    pub fn reset(&mut self) {
        self.sleep.reset(after(now(), self.period));
    }

    /// The time between ticks.
    pub fn period(&self) -> Duration {
        self.period
    }

    /// What it does about missed ticks.
    pub fn missed_tick_behavior(&self) -> MissedTickBehavior {
        self.missed
    }

    /// Sets what it does about missed ticks.
    pub fn set_missed_tick_behavior(&mut self, behavior: MissedTickBehavior) {
        self.missed = behavior;
    }
}

impl MissedTickBehavior {
    fn next_tick(self, due: Instant, period: Duration, now: impl FnOnce() -> Instant) -> Instant {
        let next = after(due, period);
        let Some(now) = (self != Self::Burst).then(now).filter(|&now| now >= next) else {
            return next;
        };
        match self {
            Self::Skip => {
                let into_period = (now - due).as_nanos() % period.as_nanos();
                after(now, period - Duration::from_nanos(into_period as u64))
            }
            _ => after(now, period),
        }
    }
}

impl Stream for Interval {
    type Item = Instant;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Instant>> {
        self.get_mut().poll_tick(cx).map(Some)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::MissedTickBehavior::{Burst, Delay, Skip};
    use super::*;

    #[test]
    fn only_a_tick_that_is_a_whole_period_late_moves_the_next() {
        let (due, ms) = (Instant::now(), Duration::from_millis);
        let next = |late| {
            [Burst, Delay, Skip]
                .map(|missed| missed.next_tick(due, ms(10), || due + ms(late)) - due)
        };
        assert_eq!(next(9), [ms(10), ms(10), ms(10)]);
        assert_eq!(next(34), [ms(10), ms(44), ms(40)]);
    }
}
