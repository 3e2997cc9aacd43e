//! What a runtime tells its user about real-time levels.

use std::fmt;

use async_pi_kernel::{Limit, is_privileged};

use crate::Priority;

/// Why a real-time level was not granted. Its `Display` gives the cause and the fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// The runtime was built with [`Realtime::Off`](crate::Realtime::Off).
    TurnedOff,
    /// The level is above `RLIMIT_RTPRIO`, which has this value.
    Limit(u64),
    /// The limit or the privileges suffice, and the kernel refused all the same.
    Denied,
}

impl Refusal {
    pub(super) fn of(level: u8) -> Self {
        match Limit::Level.get() {
            Some(limit) if limit < level.into() && !is_privileged() => Self::Limit(limit),
            _ => Self::Denied,
        }
    }

    fn explain(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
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

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.explain(f)?;
        match self {
            Self::Limit(_) => f.write_str(
                " On a desktop, Realtime::Desktop (feature `rtkit`) asks rtkit instead, and needs no set-up.",
            ),
            _ => Ok(()),
        }
    }
}

/// Why rtkit did not make up for the rights that a process lacks. Its `Display` is one sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RtkitRefusal {
    /// Neither the realtime portal nor rtkit is on the bus, or there is no bus.
    Absent,
    /// It did not answer in time.
    NoAnswer,
    /// It refused, as polkit has it do for a user who is not at a local seat.
    Denied,
    /// The user has had all the requests or threads that it allows. The runtime asks again later.
    Quota,
    /// Its levels end at this one, which leaves too few for each lane to have its own.
    Ceiling(u8),
    /// The level was taken away again. The runtime asks for it anew.
    Demoted,
    /// The process is out of threads, timers or real-time signals, so rtkit's levels could not be used safely.
    Unusable,
}

impl fmt::Display for RtkitRefusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Absent => f.write_str("rtkit is not on the bus: install and start it."),
            Self::NoAnswer => f.write_str("rtkit did not answer in time."),
            Self::Denied => {
                f.write_str("rtkit refused, as it does outside a local desktop session.")
            }
            Self::Quota => {
                f.write_str("rtkit's limit on this user's requests or threads is reached.")
            }
            Self::Ceiling(level) => {
                write!(f, "rtkit allows no level above {level}, which is too few.")
            }
            Self::Demoted => f.write_str("rtkit or somebody else has demoted its threads."),
            Self::Unusable => f.write_str(
                "rtkit's levels take a timer, a signal and threads that are not to be had.",
            ),
        }
    }
}

/// Who granted a real-time level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Grantor {
    /// The kernel, for the process's own `RLIMIT_RTPRIO` or `CAP_SYS_NICE`.
    Kernel,
    /// The realtime portal, `org.freedesktop.portal.Realtime`.
    Portal,
    /// The rtkit daemon, `org.freedesktop.RealtimeKit1`.
    Rtkit,
}

impl fmt::Display for Grantor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Kernel => "the kernel",
            Self::Portal => "the realtime portal",
            Self::Rtkit => "rtkit",
        })
    }
}

/// What became of one real-time priority that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LaneStatus {
    /// The priority of the tasks.
    pub wanted: Priority,
    /// The kernel's level for the threads that run them, or `None` if those are ordinary. On a desktop it is
    /// usually lower than the one wanted, and only the order of the lanes is kept.
    pub granted: Option<Priority>,
    /// Who granted that level.
    pub grantor: Option<Grantor>,
    /// Why the priority does not have its place in the kernel, if it does not.
    pub refusal: Option<Refusal>,
    /// What rtkit did not give, if it was asked. Without a [`refusal`](Self::refusal), the lane has its level and
    /// fewer donors than it should.
    pub rtkit_refusal: Option<RtkitRefusal>,
}

impl fmt::Display for LaneStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(refusal) = self.refusal else {
            write!(f, "{} is granted", self.wanted)?;
            if let Some(grantor) = self.grantor.filter(|&grantor| grantor != Grantor::Kernel) {
                write!(f, " by {grantor}")?;
            }
            if let Some(granted) = self.granted.filter(|&granted| granted != self.wanted) {
                write!(f, ", and runs at {granted} in the kernel")?;
            }
            return match self.rtkit_refusal {
                Some(why) => write!(f, ". Boosts may find no donor: {why}"),
                None => f.write_str("."),
            };
        };
        write!(f, "cannot run at {}: ", self.wanted)?;
        match self.rtkit_refusal {
            Some(why) => write!(f, "{why} ").and_then(|()| refusal.explain(f))?,
            None => write!(f, "{refusal}")?,
        }
        match self.granted {
            Some(granted) => write!(f, " It runs at {granted} instead."),
            None => f.write_str(" It runs on ordinary threads instead."),
        }
    }
}

/// Which real-time priorities a runtime has been asked for, and what the kernel granted. Its `Display`
/// has a line for each.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RealtimeStatus {
    pub(super) lanes: Vec<LaneStatus>,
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
