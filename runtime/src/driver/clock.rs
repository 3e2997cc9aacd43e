//! A driver's scale of time.

use std::time::{Duration, Instant};

use async_pi_kernel::clock;

/// More than the kernel's coarse clock falls behind, which is a few ticks of at most 10 ms.
const COARSE_LAG: u64 = 100_000_000;

/// A time, as nanoseconds since a [`Clock`] was made, so that it fits an atomic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub u64);

impl Moment {
    pub const NEVER: Self = Self(u64::MAX);
}

pub struct Clock {
    epoch: Instant,
    coarse_epoch: u64,
}

impl Clock {
    pub fn new() -> Self {
        Self {
            coarse_epoch: clock::nanoseconds(libc::CLOCK_MONOTONIC_COARSE),
            epoch: Instant::now(),
        }
    }

    #[inline]
    pub fn now(&self) -> Moment {
        self.moment(Instant::now())
    }

    /// Whether `moment` is well in the future, going by a recent `reading` of the kernel's monotonic clock. That
    /// may be a coarse one, which costs a fraction of [`now`](Self::now).
    #[inline]
    pub fn is_far(&self, moment: Moment, reading: u64) -> bool {
        moment.0 > reading - self.coarse_epoch + COARSE_LAG
    }

    #[inline]
    pub fn moment(&self, instant: Instant) -> Moment {
        let since = instant.saturating_duration_since(self.epoch);
        Moment(since.as_nanos().try_into().unwrap_or(u64::MAX))
    }

    pub fn instant(&self, moment: Moment) -> Option<Instant> {
        self.epoch
            .checked_add(Duration::from_nanos(moment.0))
            .filter(|_| moment != Moment::NEVER)
    }
}
