//! Keeps a real-time thread that always has work from shutting out everybody else, or reaching `RLIMIT_RTTIME`.

use std::thread;
use std::time::Duration;

use async_pi_kernel::sys::sched::run_time_limit;
pub use async_pi_kernel::sys::usage::nap;
use async_pi_kernel::sys::usage::{cpu_time, times_blocked};
use async_pi_kernel::{Thread, clock, tid};

/// How many polls in a row may end with the future waking itself before its thread naps.
///
/// `FuturesUnordered`, `AtomicWaker` and tokio's channels do that while another thread is half-way
/// through an operation. If that thread is lower and on this CPU, only a sleep lets it finish.
pub const SELF_WAKES: u8 = 16;

/// How many polls a worker makes before it lets threads of its own level run.
const POLLS_PER_YIELD: u32 = 16;

/// How often a busy thread reads `RLIMIT_RTTIME`, which can be set at any time.
const LIMIT_CHECK: Duration = Duration::from_millis(5);

/// A worker checks that it still has its level after this many polls and this long, or else after so long.
const LEVEL_CHECK: (u32, Duration, Duration) =
    (16, Duration::from_millis(5), Duration::from_millis(500));

/// Paces a real-time worker.
pub struct Pacer {
    polls: u32,
    run_time: RunTime,
    /// The time of the last check of its level, and the polls since.
    level_checked: (Duration, u32),
}

impl Default for Pacer {
    fn default() -> Self {
        let run_time = RunTime::default();
        Self {
            polls: 0,
            level_checked: (run_time.checked, 0),
            run_time,
        }
    }
}

impl Pacer {
    /// Call between polls. `again` says that the task is ready again at once. Returns true if it has just seen that
    /// `RLIMIT_RTTIME` is set.
    pub fn after_poll(&mut self, again: bool, spinning: bool) -> bool {
        self.polls = self.polls.wrapping_add(1);
        if spinning {
            nap();
        } else if again || self.polls.is_multiple_of(POLLS_PER_YIELD) {
            // A FIFO thread never gives way to an equal by itself, and a boosted lock owner is an equal.
            thread::yield_now();
        }
        let now = coarse_time();
        let is_limited = self.run_time.respect_limit_at(now);
        self.is_level_due(now) && check_level() || is_limited
    }

    fn is_level_due(&mut self, now: Duration) -> bool {
        let ((polls, soonest, latest), (then, since)) = (LEVEL_CHECK, self.level_checked);
        let is_due = now >= then + if since < polls { latest } else { soonest };
        self.level_checked = if is_due {
            (now, 0)
        } else {
            (then, since.saturating_add(1))
        };
        is_due
    }

    /// Call after the worker has had nothing to do for this long.
    pub fn idled(&mut self, time: Duration) {
        self.polls = 0;
        // So long a pause was a real sleep, and the next poll is the one that is waited for.
        if time > Duration::from_micros(500) {
            self.run_time.checked = coarse_time();
        }
    }
}

/// Takes back a level that somebody outside has taken away. Returns whether `RLIMIT_RTTIME` is set.
#[cold]
fn check_level() -> bool {
    // The status asks again, and reports a refusal.
    let _ = Thread::current().reassert();
    run_time_limit().is_some()
}

#[inline]
fn coarse_time() -> Duration {
    clock::read(libc::CLOCK_MONOTONIC_COARSE)
}

/// The kernel kills the process when a real-time thread runs for `RLIMIT_RTTIME` without blocking. A
/// sleep that ends before it has begun does not count, so this goes by the kernel's own count of those.
pub struct RunTime {
    checked: Duration,
    /// The thread's CPU time and count of sleeps, when the limit was last seen.
    usage: (Duration, u64),
    /// At most how long it has run since it last slept.
    awake: Duration,
}

impl Default for RunTime {
    fn default() -> Self {
        Self {
            checked: coarse_time(),
            usage: (Duration::ZERO, 0),
            awake: Duration::ZERO,
        }
    }
}

impl RunTime {
    /// Naps if the calling thread may have used a quarter of the limit.
    #[inline]
    pub fn respect_limit(&mut self) {
        self.respect_limit_at(coarse_time());
    }

    #[inline]
    fn respect_limit_at(&mut self, now: Duration) -> bool {
        now >= self.checked + LIMIT_CHECK && self.check(now)
    }

    #[cold]
    fn check(&mut self, now: Duration) -> bool {
        let window = now - std::mem::replace(&mut self.checked, now);
        let Some(limit) = run_time_limit() else {
            return false;
        };
        let (ran, slept) = std::mem::replace(&mut self.usage, (cpu_time(tid()), times_blocked()));
        if slept != self.usage.1 {
            self.awake = Duration::ZERO;
        }
        self.awake += window.min(self.usage.0.saturating_sub(ran));
        if self.awake > limit / 4 {
            nap();
        }
        true
    }
}
