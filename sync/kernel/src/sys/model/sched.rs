//! Scheduling policies, in a kernel that grants every level and has no limits.

use std::io;
use std::time::Duration;

use crate::sys::Tid;
use crate::sys::model::kernel;

/// `SCHED_FIFO` at a level, or `SCHED_OTHER` for 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    level: u8,
    /// Means nothing, since a model never forks.
    pub reset_on_fork: bool,
}

#[expect(missing_docs, reason = "the methods are those of the real `Policy`")]
impl Policy {
    pub fn at_level(level: u8, reset_on_fork: bool) -> Self {
        Self {
            level,
            reset_on_fork,
        }
    }

    pub fn of(tid: Tid) -> io::Result<Self> {
        // Every level that is set in a model has the flag, since its process is privileged.
        let level = kernel::level_of(resolve(tid));
        Ok(Self::at_level(level, level != 0))
    }

    #[must_use]
    pub fn with_reset_on_fork(self, reset_on_fork: bool) -> Self {
        Self::at_level(self.level, reset_on_fork)
    }

    pub fn apply_to(self, tid: Tid) -> io::Result<()> {
        kernel::set_level(resolve(tid), self.level);
        Ok(())
    }

    pub fn level(self) -> u8 {
        self.level
    }
}

fn resolve(tid: Tid) -> Tid {
    if tid == 0 { kernel::current() } else { tid }
}

/// The resource limits that bear on real-time threads.
#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// `RLIMIT_RTPRIO`.
    Level,
    /// `RLIMIT_RTTIME`.
    RunTime,
}

impl Limit {
    /// There is none.
    pub fn get(self) -> Option<u64> {
        None
    }
}

/// Every thread is.
pub fn is_privileged() -> bool {
    true
}

/// There is none.
pub fn run_time_limit() -> Option<Duration> {
    None
}

/// Never.
pub fn has_seen_run_time_limit() -> bool {
    false
}

/// Does nothing.
pub fn lower_run_time_limit(_: Duration) {}

/// Always 0.
pub fn nice(_: Tid) -> io::Result<i32> {
    Ok(0)
}

/// Does nothing.
pub fn set_nice(_: Tid, _: i32) -> io::Result<()> {
    Ok(())
}

/// There is one CPU, on which no worker spins for a number of steps that would depend on the clock.
pub fn affinity(_: Tid, mask: &mut [libc::c_ulong]) -> io::Result<()> {
    mask[0] = 1;
    Ok(())
}

/// Does nothing.
pub fn set_affinity(_: Tid, _: &[libc::c_ulong]) -> io::Result<()> {
    Ok(())
}

/// There is none.
pub fn timer_slack(_: Tid) -> Option<u64> {
    None
}

/// Does nothing.
pub fn set_timer_slack(_: Tid, _: u64) -> bool {
    true
}
