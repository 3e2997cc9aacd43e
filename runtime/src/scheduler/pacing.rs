//! Keeps a `SCHED_FIFO` worker that always has work from shutting out everybody else for good.

use std::thread;
use std::time::{Duration, Instant};

use async_pi_sync::__private::Limit;

use crate::os;

/// How many polls in a row may end with the future waking itself before its thread naps.
///
/// `FuturesUnordered`, `AtomicWaker` and tokio's channels do that while another thread is half-way
/// through an operation. If that thread is lower and on this CPU, only a sleep lets it finish.
pub const SELF_WAKES: u8 = 16;

/// How many polls a worker makes before it lets threads of its own level run.
const POLLS_PER_YIELD: u32 = 16;

/// How often a busy worker reads `RLIMIT_RTTIME`, which can be set at any time.
const LIMIT_CHECK: Duration = Duration::from_millis(2);

/// Blocks for long enough that a lower thread gets the CPU.
pub fn nap() {
    thread::sleep(Duration::from_micros(50));
}

pub struct Pacer {
    polls: u32,
    checked: Instant,
    /// A time by which the thread had blocked this often.
    blocked: (Instant, i64),
}

impl Pacer {
    pub fn new(now: Instant) -> Self {
        Self {
            polls: 0,
            checked: now,
            blocked: (now, -1),
        }
    }

    pub fn slept(&mut self) {
        self.polls = 0;
    }

    /// Call between polls. `again` says that the task is ready again at once.
    pub fn after_poll(&mut self, now: Instant, again: bool, spinning: bool) {
        self.polls += 1;
        if spinning {
            nap();
        } else if again || self.polls.is_multiple_of(POLLS_PER_YIELD) {
            // A FIFO thread never gives way to an equal by itself, and a boosted lock owner is an equal.
            thread::yield_now();
        }
        if self.polls > 1 && now.duration_since(self.checked) > LIMIT_CHECK {
            self.checked = now;
            self.respect_run_time_limit(now);
        }
    }

    /// The kernel kills the process when a real-time thread runs for `RLIMIT_RTTIME` without blocking.
    fn respect_run_time_limit(&mut self, now: Instant) {
        let Some(limit) = Limit::RunTime.get().map(Duration::from_micros) else {
            return;
        };
        let blocked = os::thread::times_blocked();
        if blocked != self.blocked.1 {
            self.blocked = (now, blocked);
        } else if now.duration_since(self.blocked.0) > limit / 4 {
            nap();
        }
    }
}
