//! Scheduling policies, in a kernel that grants every level and has no limits.

use std::io;

use crate::Priority;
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
        Ok(Self::at_level(kernel::level_of(tid), false))
    }

    #[must_use]
    pub fn with_reset_on_fork(self) -> Self {
        Self::at_level(self.level, true)
    }

    pub fn apply_to(self, tid: Tid) -> io::Result<()> {
        kernel::set_level(tid, self.level);
        Ok(())
    }

    pub fn apply_to_caller(self) -> io::Result<()> {
        self.apply_to(kernel::current())
    }

    pub fn priority(self) -> Priority {
        Priority::try_realtime(self.level).unwrap_or(Priority::MIN)
    }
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
