//! Scheduling policies of threads. These are raw system calls because musl's wrappers are stubs.

use std::io;

use super::{Tid, check};
use crate::Priority;

/// What `sched_setscheduler` sets. A thread's nice value survives such calls, so it is not here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    class: libc::c_int,
    level: u8,
    /// Children start as ordinary threads. Once set, only `CAP_SYS_NICE` can clear it.
    pub reset_on_fork: bool,
}

impl Policy {
    /// `SCHED_FIFO` at `level`, or `SCHED_OTHER` for 0.
    pub fn at_level(level: u8, reset_on_fork: bool) -> Self {
        let class = if level == 0 {
            libc::SCHED_OTHER
        } else {
            libc::SCHED_FIFO
        };
        Self {
            class,
            level,
            reset_on_fork,
        }
    }

    /// The thread's own policy, without what it inherits through PI futexes.
    pub fn of(tid: Tid) -> io::Result<Self> {
        // SAFETY: the call takes no pointer.
        let class =
            check(unsafe { libc::syscall(libc::SYS_sched_getscheduler, tid) })? as libc::c_int;
        let reset_on_fork = class & libc::SCHED_RESET_ON_FORK != 0;
        let class = class & !libc::SCHED_RESET_ON_FORK;
        let mut level: libc::c_int = 0;
        if matches!(class, libc::SCHED_FIFO | libc::SCHED_RR) {
            // SAFETY: the kernel's `sched_param` is one int.
            check(unsafe { libc::syscall(libc::SYS_sched_getparam, tid, &raw mut level) })?;
        }
        Ok(Self {
            class,
            level: level as u8,
            reset_on_fork,
        })
    }

    /// This policy, with `reset_on_fork` set.
    #[must_use]
    pub fn with_reset_on_fork(self) -> Self {
        Self {
            reset_on_fork: true,
            ..self
        }
    }

    /// Gives this policy to a thread.
    #[inline]
    pub fn apply_to(self, tid: Tid) -> io::Result<()> {
        let class = self.class
            | if self.reset_on_fork {
                libc::SCHED_RESET_ON_FORK
            } else {
                0
            };
        let level = libc::c_int::from(self.level);
        // SAFETY: the kernel's `sched_param` is one int.
        check(unsafe { libc::syscall(libc::SYS_sched_setscheduler, tid, class, &raw const level) })
            .map(drop)
    }

    /// Gives this policy to the calling thread. The kernel has no id to look up, which with cold caches
    /// saves microseconds.
    #[inline]
    pub fn apply_to_caller(self) -> io::Result<()> {
        self.apply_to(0)
    }

    /// Where a thread with this policy stands on our scale.
    pub fn priority(self) -> Priority {
        match self.class {
            libc::SCHED_DEADLINE => Priority::MAX,
            _ => Priority::try_realtime(self.level).unwrap_or(Priority::MIN),
        }
    }
}

/// The resource limits that bear on real-time threads.
#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// `RLIMIT_RTPRIO`: the highest level open to an unprivileged thread.
    Level,
    /// `RLIMIT_RTTIME`: how many microseconds a real-time thread may run without blocking.
    RunTime,
}

impl Limit {
    /// The soft limit, or `None` if there is none.
    pub fn get(self) -> Option<u64> {
        let resource = match self {
            Self::Level => libc::RLIMIT_RTPRIO,
            Self::RunTime => libc::RLIMIT_RTTIME,
        };
        let mut limit = libc::rlimit {
            rlim_cur: libc::RLIM_INFINITY,
            rlim_max: libc::RLIM_INFINITY,
        };
        // SAFETY: `limit` is valid for the one write.
        unsafe { libc::getrlimit(resource, &mut limit) };
        #[allow(
            clippy::useless_conversion,
            reason = "`rlim_t` has 32 bits on some targets"
        )]
        (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur.into())
    }
}

/// Whether the calling thread has `CAP_SYS_NICE`.
pub fn is_privileged() -> bool {
    const CAPABILITY_VERSION_3: u32 = 0x2008_0522;
    const CAP_SYS_NICE: u32 = 23;
    let mut header = [CAPABILITY_VERSION_3, 0];
    let mut sets = [[0u32; 3]; 2];
    // SAFETY: version 3 of capget(2) takes a header of two words, and fills two sets of three, each
    // beginning with the effective capabilities.
    unsafe { libc::syscall(libc::SYS_capget, &raw mut header, &raw mut sets) };
    sets[0][0] & (1 << CAP_SYS_NICE) != 0
}
