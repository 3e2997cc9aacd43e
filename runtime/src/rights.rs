//! The right to `SCHED_FIFO`: finding out how far it goes, and telling the user.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;

use async_pi_kernel::shim::{AtomicBool, AtomicU64};
use async_pi_kernel::{Limit, Policy, Rank, is_privileged};

use crate::Priority;

/// What a runtime does about real-time priorities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Realtime {
    /// Use `SCHED_FIFO` as far as the kernel allows. Refused levels share one lane, at the highest
    /// level granted or on ordinary threads, and keep their order at await points.
    #[default]
    Preferred,
    /// `build` fails unless real-time lanes are named with [`Builder::lane`](crate::Builder::lane) and
    /// each gets its level.
    Required,
    /// Keep the runtime's threads ordinary, as if every level were refused.
    Off,
}

/// Why a real-time level was not granted. Its `Display` gives the cause and the fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// The runtime was built with [`Realtime::Off`].
    TurnedOff,
    /// The level is above `RLIMIT_RTPRIO`, which has this value.
    Limit(u64),
    /// The limit or the privileges suffice, and the kernel refused all the same.
    Denied,
}

impl Refusal {
    fn of(level: u8) -> Self {
        match Limit::Level.get() {
            Some(limit) if limit < level.into() && !is_privileged() => Self::Limit(limit),
            _ => Self::Denied,
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TurnedOff => f.write_str("the runtime was built with Realtime::Off."),
            Self::Limit(limit) => write!(
                f,
                "RLIMIT_RTPRIO is {limit}. Raise it (rtprio in limits.conf, LimitRTPRIO= in systemd) or grant \
                 CAP_SYS_NICE."
            ),
            Self::Denied => f.write_str(
                "the kernel refuses although RLIMIT_RTPRIO or CAP_SYS_NICE allows it. Give the cgroup a real-time \
                 budget (cpu.rt_runtime_us), or leave the user namespace or sandbox that forbids it.",
            ),
        }
    }
}

/// What became of one real-time priority that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LaneStatus {
    /// The priority of the tasks.
    pub wanted: Priority,
    /// The `SCHED_FIFO` level of the threads that run them, or `None` if those are ordinary.
    pub granted: Option<Priority>,
    /// Why the two differ, if they do.
    pub refusal: Option<Refusal>,
}

impl fmt::Display for LaneStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(refusal) = self.refusal else {
            return write!(f, "{} is granted.", self.wanted);
        };
        write!(f, "cannot run at {}: {refusal} ", self.wanted)?;
        match self.granted {
            Some(granted) => write!(f, "It runs at {granted} instead."),
            None => f.write_str("It runs on ordinary threads instead."),
        }
    }
}

/// Which real-time priorities a runtime has been asked for, and what the kernel granted. Its `Display`
/// has a line for each.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RealtimeStatus {
    lanes: Vec<LaneStatus>,
}

impl RealtimeStatus {
    /// Each priority that a lane, a task or a boost has had so far, highest first.
    pub fn lanes(&self) -> &[LaneStatus] {
        &self.lanes
    }

    /// Whether nothing that was asked for so far has been refused.
    pub fn is_granted(&self) -> bool {
        self.first_refused().is_none()
    }

    pub(crate) fn first_refused(&self) -> Option<&LaneStatus> {
        self.lanes.iter().find(|lane| lane.refusal.is_some())
    }
}

impl fmt::Display for RealtimeStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((first, rest)) = self.lanes.split_first() else {
            return f.write_str("no real-time priority has been asked for.");
        };
        write!(f, "{first}")?;
        rest.iter().try_for_each(|lane| write!(f, "\n{lane}"))
    }
}

/// A set of `SCHED_FIFO` levels that any thread can add to without waiting.
#[derive(Default)]
struct Levels([AtomicU64; 2]);

impl Levels {
    #[inline]
    fn contains(&self, level: u8) -> bool {
        self.0[usize::from(level / 64)].load(Relaxed) & (1 << (level % 64)) != 0
    }

    #[inline]
    fn insert(&self, level: u8) {
        if !self.contains(level) {
            self.0[usize::from(level / 64)].fetch_or(1 << (level % 64), Relaxed);
        }
    }
}

/// A runtime's rights, and the use made of them.
pub(crate) struct Rights {
    /// The highest level that the kernel granted at `build`, or 0.
    pub ceiling: u8,
    /// Why it is no higher.
    refusal: Refusal,
    wanted: Levels,
    /// Levels that have been refused since, as after a `setuid`.
    revoked: Levels,
    any_refused: AtomicBool,
    logged: AtomicBool,
}

impl Rights {
    /// Asks the kernel, by changing the calling thread's policy. Limits and capabilities do not tell the
    /// whole story: a cgroup or a sandbox can refuse too.
    pub fn probe(realtime: Realtime) -> Self {
        let granted = |level| Policy::at_level(level, true).apply_to_caller().is_ok();
        let top = Priority::MAX.level();
        // A thread may keep a level that it inherited even where it could not ask for it.
        granted(0);
        let ceiling = if realtime == Realtime::Off {
            0
        } else {
            (1..=top).rev().find(|&level| granted(level)).unwrap_or(0)
        };
        granted(0);
        Self::new(
            ceiling,
            if realtime == Realtime::Off {
                Refusal::TurnedOff
            } else {
                Refusal::of(ceiling + 1)
            },
        )
    }

    pub fn new(ceiling: u8, refusal: Refusal) -> Self {
        let (any_refused, logged) = (
            AtomicBool::new(false),
            AtomicBool::new(refusal == Refusal::TurnedOff),
        );
        Self {
            ceiling,
            refusal,
            wanted: Levels::default(),
            revoked: Levels::default(),
            any_refused,
            logged,
        }
    }

    /// The lane that takes every level from its own up.
    pub fn last_lane(&self) -> u8 {
        self.ceiling.max(1)
    }

    #[inline]
    pub fn note_wanted(&self, priority: Priority) {
        let level = priority.kernel_level();
        if level != 0 && !self.wanted.contains(level) {
            self.wanted.insert(level);
            self.any_refused.fetch_or(level > self.ceiling, Relaxed);
        }
    }

    pub fn note_revoked(&self, level: u8) {
        self.revoked.insert(level);
        self.any_refused.store(true, Relaxed);
    }

    /// Logs the first refusal, once. The logger is user code, so no lock may be held.
    #[inline]
    pub fn log_refusal(&self) {
        if self.any_refused.load(Relaxed)
            && !self.logged.load(Relaxed)
            && let Some(lane) = self.status().first_refused()
            && !self.logged.swap(true, Relaxed)
        {
            log::warn!("{lane}");
        }
    }

    pub fn status(&self) -> RealtimeStatus {
        let status = |wanted: u8| {
            let level = wanted.min(self.ceiling);
            let (granted, refusal) = match self.revoked.contains(level) {
                true => (None, Some(Refusal::of(level))),
                false => (
                    Priority::try_realtime(level).ok(),
                    (level < wanted).then_some(self.refusal),
                ),
            };
            LaneStatus {
                wanted: Priority::realtime(wanted),
                granted,
                refusal,
            }
        };
        let wanted = (1..=Priority::MAX.level())
            .rev()
            .filter(|&level| self.wanted.contains(level));
        RealtimeStatus {
            lanes: wanted.map(status).collect(),
        }
    }
}
