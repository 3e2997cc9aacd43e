//! Follows the kernel's count for `RLIMIT_RTTIME`, which it shows to nobody.
//!
//! The count grows while a thread runs at a real-time level, and the process is killed when it reaches the
//! limit. It restarts when the thread wakes at such a level, and when a PI futex lets it become ordinary. It
//! does not when `sched_setscheduler` does, so the short boosts of a thread that never sleeps add up.

use std::time::Duration;

use crate::sys::{Tid, sched, usage};

/// The kernel counts in ticks, so a boost of microseconds can cost milliseconds.
const LEAST_CHARGE: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub(super) struct RunTime {
    /// About what the kernel has counted, up to the last sample.
    used: Duration,
    /// The last sample in the present spell at a real-time level.
    last: Option<Sample>,
    /// That spell began without a look at the limit.
    is_unseen: bool,
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    cpu_time: Duration,
    times_woken: Option<u64>,
    limit: Duration,
}

impl RunTime {
    pub const ZERO: Self = Self {
        used: Duration::ZERO,
        last: None,
        is_unseen: false,
    };

    /// Call as `sched_setscheduler` raises an ordinary thread. Without a limit the kernel counts nothing.
    ///
    /// A thread `in_a_hurry` saves the system call, for as long as no limit has been seen.
    #[inline]
    pub fn begin(&mut self, tid: Tid, in_a_hurry: bool) {
        (self.last, self.is_unseen) = (None, in_a_hurry && !sched::has_seen_run_time_limit());
        if let Some(limit) = (!self.is_unseen).then(sched::run_time_limit).flatten() {
            self.sample(tid, limit, self.used > limit / 8);
        }
    }

    /// Call once it is ordinary again. Returns whether it has to nap before it is next raised.
    pub fn end(&mut self, tid: Tid) -> bool {
        if std::mem::take(&mut self.is_unseen) && sched::run_time_limit().is_some() {
            self.last = None;
            return true;
        }
        let Some(Sample { limit, .. }) = self.last else {
            return false;
        };
        self.sample(tid, limit, self.used > limit / 8);
        self.last = None;
        // Ticks can come to much more than CPU time, as when a virtual CPU is often kept waiting.
        self.used > limit / 4
    }

    /// Call before the thread lowers itself, or when it finds that it has been lowered. Returns whether it should
    /// nap at a real-time level first.
    pub fn calls_for_nap(&mut self, tid: Tid) -> bool {
        let Some(Sample { limit, .. }) = self.last else {
            return self.is_due();
        };
        self.sample(tid, limit, false);
        self.last = None;
        self.used += LEAST_CHARGE;
        self.used > limit / 16
    }

    /// Whether earlier spells have left enough on the count to be worth a nap.
    pub fn is_due(&self) -> bool {
        !self.used.is_zero() && sched::run_time_limit().is_some_and(|limit| self.used > limit / 16)
    }

    /// Call on a real-time thread after each sixteenth of `limit` that the process uses.
    pub fn nears(&mut self, tid: Tid, limit: Duration) -> bool {
        // One that has hardly run is not worth a visit to procfs.
        let is_busy =
            |last: Sample| usage::cpu_time(tid).saturating_sub(last.cpu_time) > limit / 32;
        if self.last.is_none_or(is_busy) {
            self.sample(tid, limit, true);
        }
        self.used > limit * 5 / 8
    }

    /// Only procfs knows whether another thread has slept, so that takes being `thorough`.
    fn sample(&mut self, tid: Tid, limit: Duration, thorough: bool) {
        let now = Sample {
            cpu_time: usage::cpu_time(tid),
            times_woken: thorough.then(|| usage::times_woken(tid)).flatten(),
            limit,
        };
        let Some(last) = self.last.replace(now) else {
            return;
        };
        if matches!((last.times_woken, now.times_woken), (Some(then), Some(now)) if now > then) {
            self.used = Duration::ZERO;
        }
        self.used += now.cpu_time.saturating_sub(last.cpu_time);
    }
}
