//! How the kernel schedules a thread. Policies take raw system calls, because musl's wrappers are stubs.
//!
//! A `tid` of 0 names the calling thread.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Tid, check, procfs};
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

    /// This policy, with `reset_on_fork` as given.
    #[must_use]
    pub fn with_reset_on_fork(self, reset_on_fork: bool) -> Self {
        Self {
            reset_on_fork,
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

    /// Its real-time level: 0 if it is ordinary, and the highest under `SCHED_DEADLINE`.
    pub fn level(self) -> u8 {
        match self.class {
            libc::SCHED_DEADLINE => Priority::MAX.level(),
            _ => self.level,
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

static HAS_SEEN_RUN_TIME_LIMIT: AtomicBool = AtomicBool::new(false);

/// `RLIMIT_RTTIME`, if it is set.
#[inline]
pub fn run_time_limit() -> Option<Duration> {
    let limit = Duration::from_micros(Limit::RunTime.get()?);
    HAS_SEEN_RUN_TIME_LIMIT.store(true, Relaxed);
    Some(limit)
}

/// Whether [`run_time_limit`] has ever found one. This takes no system call.
#[inline]
pub fn has_seen_run_time_limit() -> bool {
    HAS_SEEN_RUN_TIME_LIMIT.load(Relaxed)
}

/// Lowers `RLIMIT_RTTIME` to at most `limit`, for good and for children too.
pub fn lower_run_time_limit(limit: Duration) {
    let most = libc::rlim_t::try_from(limit.as_micros()).unwrap_or(libc::RLIM_INFINITY);
    let mut limit = libc::rlimit {
        rlim_cur: most,
        rlim_max: most,
    };
    // SAFETY: `limit` is valid for both calls. Lowering a limit cannot be refused.
    unsafe {
        libc::getrlimit(libc::RLIMIT_RTTIME, &mut limit);
        (limit.rlim_cur, limit.rlim_max) = (limit.rlim_cur.min(most), limit.rlim_max.min(most));
        libc::setrlimit(libc::RLIMIT_RTTIME, &limit);
    }
}

/// A thread's nice value.
pub fn nice(tid: Tid) -> io::Result<i32> {
    // SAFETY: the call takes no pointer.
    let weight = unsafe { libc::syscall(libc::SYS_getpriority, libc::PRIO_PROCESS, tid) };
    // Unlike libc's wrapper, the system call keeps clear of -1 by counting down from 20.
    check(weight).map(|weight| 20 - weight as i32)
}

/// Sets a thread's nice value. Lowering it takes `RLIMIT_NICE` or `CAP_SYS_NICE`.
pub fn set_nice(tid: Tid, nice: i32) -> io::Result<()> {
    // SAFETY: the call takes no pointer.
    check(unsafe { libc::syscall(libc::SYS_setpriority, libc::PRIO_PROCESS, tid, nice) }).map(drop)
}

/// Reads a thread's CPUs into `mask`, whose bytes beyond the kernel's own mask are left as they are.
pub fn affinity(tid: Tid, mask: &mut [libc::c_ulong]) -> io::Result<()> {
    let (size, mask) = (size_of_val(mask), mask.as_mut_ptr());
    // SAFETY: the mask is valid for writes of the size given.
    check(unsafe { libc::syscall(libc::SYS_sched_getaffinity, tid, size, mask) }).map(drop)
}

/// Confines a thread to the CPUs in `mask`.
pub fn set_affinity(tid: Tid, mask: &[libc::c_ulong]) -> io::Result<()> {
    let (size, mask) = (size_of_val(mask), mask.as_ptr());
    // SAFETY: the mask is valid for reads of the size given.
    check(unsafe { libc::syscall(libc::SYS_sched_setaffinity, tid, size, mask) }).map(drop)
}

/// By how many nanoseconds the kernel may put off a thread's timeouts. A real-time policy has none.
///
/// For another thread this takes procfs and `CAP_SYS_NICE`.
pub fn timer_slack(tid: Tid) -> Option<u64> {
    let slack = match tid {
        // SAFETY: the call takes no pointer.
        0 => u64::try_from(unsafe {
            libc::syscall(
                libc::SYS_prctl,
                libc::PR_GET_TIMERSLACK,
                0usize,
                0usize,
                0usize,
                0usize,
            )
        })
        .ok(),
        _ => procfs::timer_slack(tid),
    };
    slack.filter(|&slack| slack != 0)
}

/// Sets what [`timer_slack`] reads. Returns whether the kernel took the request.
pub fn set_timer_slack(tid: Tid, slack: u64) -> bool {
    match tid {
        // SAFETY: the call takes no pointer.
        0 => unsafe {
            libc::prctl(
                libc::PR_SET_TIMERSLACK,
                slack as libc::c_ulong,
                0usize,
                0usize,
                0usize,
            ) == 0
        },
        _ => procfs::set_timer_slack(tid, slack).is_some(),
    }
}
