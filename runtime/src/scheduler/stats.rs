//! What each lane counts, always.

use std::sync::atomic::Ordering::Relaxed;

use async_pi_kernel::clock;
use async_pi_kernel::shim::AtomicU64;

#[derive(Default)]
pub struct Stats {
    pub boosts: AtomicU64,
    pub steals: AtomicU64,
    pub lock_steals: AtomicU64,
    pub spares_used: AtomicU64,
    pub spare_shortages: AtomicU64,
    pub thread_shortages: AtomicU64,
    pub overruns: AtomicU64,
    pub longest_poll: AtomicU64,
}

impl Stats {
    pub fn note_boost(&self) {
        self.boosts.fetch_add(1, Relaxed);
    }

    pub fn note_steals(&self, tasks: u32) {
        self.steals.fetch_add(tasks.into(), Relaxed);
    }

    pub fn note_lock_steal(&self) {
        self.lock_steals.fetch_add(1, Relaxed);
    }

    pub fn note_spare_used(&self) {
        self.spares_used.fetch_add(1, Relaxed);
    }

    pub fn note_spare_shortage(&self) {
        self.spare_shortages.fetch_add(1, Relaxed);
    }

    pub fn note_thread_shortage(&self) {
        self.thread_shortages.fetch_add(1, Relaxed);
    }

    pub fn note_overrun(&self) {
        self.overruns.fetch_add(1, Relaxed);
    }

    #[inline]
    pub fn note_poll(&self, nanoseconds: u64) {
        if nanoseconds != 0 && nanoseconds > self.longest_poll.load(Relaxed) {
            self.longest_poll.fetch_max(nanoseconds, Relaxed);
        }
    }
}

/// Times one poll after another, with one reading of the clock for each.
pub struct Stopwatch {
    clock: libc::clockid_t,
    /// How much longer than the truth a lap on this clock can be.
    error: u64,
    last: u64,
}

impl Stopwatch {
    /// The precise clock costs about as much as a whole poll of a task that only yields.
    pub fn new(precise: bool) -> Self {
        let clock = if precise {
            libc::CLOCK_MONOTONIC
        } else {
            libc::CLOCK_MONOTONIC_COARSE
        };
        let error = if precise {
            0
        } else {
            clock::resolution(clock).as_nanos() as u64
        };
        Self {
            clock,
            error,
            last: clock::nanoseconds(clock),
        }
    }

    /// The clock's reading at the last lap.
    #[inline]
    pub fn last(&self) -> u64 {
        self.last
    }

    /// At least how many nanoseconds it has been since the last call.
    #[inline]
    pub fn lap(&mut self) -> u64 {
        let now = clock::nanoseconds(self.clock);
        now.saturating_sub(std::mem::replace(&mut self.last, now) + self.error)
    }
}
