//! How long threads have run, at what level, and how often they have slept: what `RLIMIT_RTTIME` goes by.

use std::time::Duration;

pub use super::procfs::{running_level, times_woken};
use super::{Tid, clock};

/// The CPU time that a thread has used.
pub fn cpu_time(tid: Tid) -> Duration {
    // The id of a thread's CPU clock is kernel ABI: `~tid << 3`, and three bits of type.
    const OF_THREAD_AS_SCHEDULED: libc::clockid_t = 0b110;
    clock::read((!(tid as libc::clockid_t) << 3) | OF_THREAD_AS_SCHEDULED)
}

/// How often the calling thread has blocked.
pub fn times_blocked() -> u64 {
    // SAFETY: all zeroes is a valid `rusage`, and it is valid for the one write.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage
    };
    usage.ru_nvcsw as u64
}

/// Blocks briefly. That lets a lower thread run, and restarts a real-time thread's count for `RLIMIT_RTTIME`.
pub fn nap() {
    let before = times_blocked();
    // A sleep that is over before the thread has left the CPU does neither.
    for micros in [50, 200, 1000] {
        std::thread::sleep(Duration::from_micros(micros));
        if times_blocked() != before {
            return;
        }
    }
}
