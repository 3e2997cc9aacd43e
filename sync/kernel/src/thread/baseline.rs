//! How the program's normal work is scheduled, which a runtime's threads start with and return to.

use std::io;

use super::cpus::CpuSet;
use crate::sys::Tid;
use crate::sys::sched::{self, Policy};

/// The timer slack that Linux starts with, in nanoseconds.
const USUAL_SLACK: u64 = 50_000;

/// The policy, nice value, timer slack and CPUs of normal work.
#[derive(Clone, Debug)]
pub struct Baseline {
    pub(super) policy: Policy,
    pub(super) nice: i32,
    pub(super) slack: u64,
    /// The CPUs of a thread that is in no lane.
    pub cpus: CpuSet,
}

impl Baseline {
    /// Those of the calling thread, but for a real-time policy.
    pub fn of_caller() -> io::Result<Self> {
        // A sandbox may refuse even to tell.
        let policy = Policy::of(0).ok().filter(|policy| policy.level() == 0);
        Ok(Self {
            policy: policy.map_or(Policy::at_level(0, false), |own| {
                own.with_reset_on_fork(false)
            }),
            nice: sched::nice(0).unwrap_or(0),
            slack: sched::timer_slack(0).unwrap_or(USUAL_SLACK),
            cpus: CpuSet::current()?,
        })
    }

    /// This, with the nice value and timer slack that the calling thread has now.
    #[must_use]
    pub fn tuned_by_caller(&self) -> Self {
        Self {
            nice: sched::nice(0).unwrap_or(self.nice),
            slack: sched::timer_slack(0).unwrap_or(self.slack),
            ..self.clone()
        }
    }

    /// Whether the calling thread has this nice value, and this policy or a real-time one. A thread that it creates
    /// could otherwise need privileges to get them.
    pub fn is_policy_of_caller(&self) -> bool {
        let fits = |own: Policy| own.level() != 0 || own.with_reset_on_fork(false) == self.policy;
        Policy::of(0).map_or(true, fits) && self.is_nice_of(0)
    }

    fn is_nice_of(&self, tid: Tid) -> bool {
        sched::nice(tid).map_or(true, |nice| nice == self.nice)
    }

    pub(super) fn restore_nice(&self, tid: Tid) -> io::Result<()> {
        match self.is_nice_of(tid) {
            true => Ok(()),
            false => sched::set_nice(tid, self.nice),
        }
    }

    /// Changes whatever a new thread has inherited that differs. It is no worse off for a refusal.
    pub(super) fn impose_on(&self, tid: Tid) {
        if Policy::of(tid).is_ok_and(|policy| policy != self.policy) {
            let _ = self.policy.apply_to(tid);
        }
        let _ = self.restore_nice(tid);
        if !self.cpus.is_affinity_of(tid) {
            let _ = self.cpus.apply_to(tid);
        }
    }
}
