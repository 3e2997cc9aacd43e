//! Keeps a `SCHED_FIFO` worker that always has work from shutting out everybody else for good.

use std::thread;
use std::time::Duration;

use async_pi_kernel::{Limit, clock};

use crate::os;

/// How many polls in a row may end with the future waking itself before its thread naps.
///
/// `FuturesUnordered`, `AtomicWaker` and tokio's channels do that while another thread is half-way
/// through an operation. If that thread is lower and on this CPU, only a sleep lets it finish.
pub const SELF_WAKES: u8 = 16;

/// How many polls a worker makes before it lets threads of its own level run.
const POLLS_PER_YIELD: u32 = 16;

/// How often a busy worker reads `RLIMIT_RTTIME`, which can be set at any time.
const LIMIT_CHECK: Duration = Duration::from_millis(5);

/// Blocks for long enough that a lower thread gets the CPU.
pub fn nap() {
    thread::sleep(Duration::from_micros(50));
}

/// Paces a real-time worker.
#[derive(Default)]
pub struct Pacer {
    polls: u32,
    run_time: RunTime,
}

impl Pacer {
    /// Call between polls. `again` says that the task is ready again at once.
    pub fn after_poll(&mut self, again: bool, spinning: bool) {
        self.polls = self.polls.wrapping_add(1);
        if spinning {
            nap();
        } else if again || self.polls.is_multiple_of(POLLS_PER_YIELD) {
            // A FIFO thread never gives way to an equal by itself, and a boosted lock owner is an equal.
            thread::yield_now();
        }
        self.run_time.respect_limit();
    }

    /// Call after the worker has had nothing to do for this long.
    pub fn idled(&mut self, time: Duration) {
        self.polls = 0;
        // So long a pause was a real sleep, and the next poll is the one that is waited for.
        if time > Duration::from_micros(500) {
            self.run_time = RunTime::default();
        }
    }
}

/// The kernel kills the process when a real-time thread runs for `RLIMIT_RTTIME` without blocking. A
/// sleep that ends before it has begun does not count, so this goes by the kernel's own count.
#[derive(Default)]
pub struct RunTime {
    /// These are times on the coarse clock.
    checked: Option<Duration>,
    /// A time by which the thread had blocked this often.
    blocked: Option<(Duration, i64)>,
}

impl RunTime {
    /// Naps if the calling thread has used a quarter of the limit.
    #[inline]
    pub fn respect_limit(&mut self) {
        let now = clock::read(libc::CLOCK_MONOTONIC_COARSE);
        if now < *self.checked.get_or_insert(now) + LIMIT_CHECK {
            return;
        }
        self.checked = Some(now);
        let Some(limit) = Limit::RunTime.get().map(Duration::from_micros) else {
            return;
        };
        let count = os::thread::times_blocked();
        match self.blocked {
            Some((since, known)) if known == count => {
                if now - since > limit / 4 {
                    nap();
                }
            }
            _ => self.blocked = Some((now, count)),
        }
    }
}
