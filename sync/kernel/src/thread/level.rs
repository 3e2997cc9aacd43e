//! A thread's level and CPUs: what they should be, and the calls that make it so.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::cpus::CpuSet;
use super::levels::Levels;
use super::own::Own;
use super::run_time::RunTime;
use crate::priority::{Priority, Rank};
use crate::sys::sched::Policy;
use crate::sys::{Tid, process};

/// Levels here are those of `sched_param`: 0 for an ordinary thread.
#[derive(Debug)]
pub(super) struct Level {
    /// 0 once the thread has exited. Its id may be another thread's by then.
    tid: Tid,
    /// Whether a runtime made the thread, and decides its level.
    is_managed: bool,
    /// Its runtime's table. The program's own thread has the published one while it is boosted.
    levels: Option<Arc<Levels>>,
    /// What the runtime asks for.
    assigned: u8,
    /// The level of the lane whose worker it is.
    pub works_at: u8,
    /// What the graph asks for.
    boost: u8,
    /// What it needs for a nap that the kernel counts.
    napping_at: u8,
    /// The level that we last gave it.
    applied: u8,
    /// It has come near `RLIMIT_RTTIME`, and stays ordinary until it can restart the count.
    is_exhausted: bool,
    /// Its runtime has gone, and with it the guard. It stays ordinary.
    is_orphaned: bool,
    lacks_donor: bool,
    cpus: Option<CpuSet>,
    has_cpus: bool,
    pub own: Own,
    run_time: RunTime,
}

impl Level {
    pub const GONE: Self = Self {
        tid: 0,
        is_managed: false,
        levels: None,
        assigned: 0,
        works_at: 0,
        boost: 0,
        napping_at: 0,
        applied: 0,
        is_exhausted: false,
        is_orphaned: false,
        lacks_donor: false,
        cpus: None,
        has_cpus: true,
        own: Own::UNKNOWN,
        run_time: RunTime::ZERO,
    };

    /// The calling thread, which is the program's own.
    pub fn foreign(tid: Tid) -> Self {
        Self {
            tid,
            own: Own::of_caller(),
            ..Self::GONE
        }
    }

    pub fn managed(tid: Tid, levels: Arc<Levels>, own: Own, cpus: CpuSet) -> Self {
        Self {
            tid,
            is_managed: true,
            levels: Some(levels),
            cpus: Some(cpus),
            own,
            ..Self::GONE
        }
    }

    /// Its id for a system call. With 0 the kernel has nothing to look up, which with cold caches saves
    /// microseconds.
    #[inline]
    fn target(&self) -> Tid {
        if self.tid == process::tid() {
            0
        } else {
            self.tid
        }
    }

    pub fn goes_by(&self, levels: &Levels) -> bool {
        self.levels
            .as_deref()
            .is_some_and(|own| std::ptr::eq(own, levels))
    }

    /// Any guard looks after a thread of the program's own that no table is for.
    pub fn is_guarded_by(&self, levels: &Levels) -> bool {
        self.levels.is_none() || self.goes_by(levels)
    }

    fn has_donors(&self) -> bool {
        self.levels
            .as_ref()
            .is_some_and(|levels| levels.donors().is_some())
    }

    pub fn assign(&mut self, level: u8, cpus: &CpuSet) {
        self.assigned = level;
        if level < self.works_at {
            self.works_at = 0;
        }
        if !self.cpus.as_ref().is_some_and(|own| own.is_same_as(cpus)) {
            (self.cpus, self.has_cpus) = (Some(cpus.clone()), false);
        }
    }

    pub fn set_boost(&mut self, priority: Priority, may_raise: bool) {
        if !self.is_managed && self.applied == 0 && self.tid != 0 {
            self.levels = priority.is_realtime().then(Levels::published).flatten();
        }
        let level = match &self.levels {
            Some(levels) => levels.kernel_level(priority),
            None => priority.kernel_level(),
        };
        self.boost = if may_raise || self.is_managed {
            level
        } else {
            level.min(self.boost)
        };
    }

    #[inline]
    pub fn wanted(&self) -> u8 {
        match self.is_exhausted || self.is_orphaned {
            true => 0,
            false => self.assigned.max(self.boost).max(self.napping_at),
        }
    }

    #[inline]
    pub fn is_too_high(&self) -> bool {
        self.applied > self.wanted()
    }

    /// Whether something is left that only the thread itself can do: see [`Self::settle`].
    pub fn is_unsettled(&self) -> bool {
        self.is_exhausted
            || self.applied == 0 && (self.own.has_lost_slack() || self.run_time.is_due())
    }

    /// Its priority without its boost.
    pub fn own_priority(&mut self) -> Priority {
        if self.tid == 0 {
            return Priority::MIN;
        }
        let level = if self.is_managed {
            self.assigned
        } else {
            // If a boost cannot be given again, the thread stays where it has put itself.
            let _ = self.can_undo_its_boost().then(|| self.reassert());
            self.own.read_level(self.target())
        };
        let published = || (level != 0).then(Levels::published).flatten();
        match self.levels.clone().or_else(published) {
            Some(levels) => levels.priority(level),
            None => Priority::try_realtime(level).unwrap_or_default(),
        }
    }

    /// Its base in the graph. A runtime's thread has none: its level comes from its task, and to
    /// lend it back would keep that task boosted.
    pub fn base(&mut self) -> Priority {
        match self.is_managed {
            true => Priority::MIN,
            false => self.own_priority(),
        }
    }

    /// Brings the kernel in line. The thread is at the higher of its two levels while it changes CPUs: at the
    /// lower, it might not get to leave.
    #[inline]
    pub fn apply(&mut self) -> io::Result<()> {
        if self.is_too_high() {
            self.apply_cpus();
        }
        let wanted = self.wanted();
        let outcome = match wanted == self.applied && !self.lacks_donor {
            true => Ok(()),
            false => self.move_to(wanted),
        };
        self.apply_cpus();
        outcome
    }

    #[inline]
    fn apply_cpus(&mut self) {
        if let (false, Some(cpus)) = (std::mem::replace(&mut self.has_cpus, true), &self.cpus) {
            // If they have all gone offline, the thread is best left where it is.
            let _ = cpus.apply_to(self.target());
        }
    }

    fn move_to(&mut self, level: u8) -> io::Result<()> {
        if self.tid == 0 {
            return Ok(());
        }
        if let Some(donors) = self.levels.as_ref().and_then(|levels| levels.donors()) {
            let is_held = donors.hold(self.tid, level, self.works_at);
            if !is_held && (level != self.applied || !self.lacks_donor) {
                donors.note_shortage(level);
            }
            self.lacks_donor = !is_held;
            if level == 0 {
                self.run_time = RunTime::ZERO;
            }
        } else {
            let was_lifted = self.own.is_lifted();
            self.own.raise_to(self.target(), level)?;
            match (was_lifted, self.own.is_lifted()) {
                (false, true) => self.run_time.begin(self.tid, !self.own.is_volatile),
                (true, false) => self.is_exhausted |= self.run_time.end(self.tid),
                _ => {}
            }
        }
        self.applied = level;
        Ok(())
    }

    /// Does on the thread itself what others have left to it. Returns true if it has to nap first, with no
    /// lock held, and then to call [`Self::napped`].
    pub fn settle(&mut self) -> bool {
        let was_exhausted = std::mem::take(&mut self.is_exhausted);
        let naps = !self.has_donors()
            && (was_exhausted || self.wanted() == 0 && self.run_time.calls_for_nap(self.tid));
        if naps {
            self.napping_at = self.applied.max(1);
        }
        // The kernel lets every thread go down, and one that may not go up has no count to fear.
        let _ = self.apply();
        self.own.restore_slack(0);
        naps
    }

    pub fn napped(&mut self) {
        (self.napping_at, self.is_exhausted, self.run_time) = (0, false, RunTime::ZERO);
        let _ = self.apply();
    }

    /// Whether it is a thread of the program's own whose policy we have replaced.
    pub fn can_undo_its_boost(&self) -> bool {
        !self.is_managed && self.wanted() != 0 && !self.has_donors()
    }

    /// Gives the thread its level again, if it or somebody outside has taken that away. Returns the level if the
    /// kernel refuses.
    pub fn reassert(&mut self) -> Result<(), u8> {
        let level = self.applied;
        if level == 0 {
            return Ok(());
        }
        if let Some(donors) = self.levels.as_ref().and_then(|levels| levels.donors()) {
            donors.check(self.tid);
            return Ok(());
        }
        self.own.reassert(self.target(), level).map_err(|_| level)
    }

    /// Undoes what user code has done to the policy and CPUs of the calling thread, which is managed.
    pub fn reset(&mut self, policy: Policy) -> io::Result<()> {
        self.has_cpus = self.cpus.as_ref().is_none_or(|cpus| cpus.is_affinity_of(0));
        self.apply_cpus();
        self.own.reset(policy)
    }

    /// Whether we have kept it real-time for most of `limit`, without a sleep. So it is if the owner of a PI
    /// futex has run in its place for the time that it has been `asking`.
    pub fn nears(&mut self, limit: Duration, asking: Duration) -> bool {
        let is_lifted = match self.has_donors() {
            true => self.applied != 0,
            false => self.own.is_lifted(),
        };
        is_lifted && (asking > limit / 2 || self.run_time.nears(self.tid, limit))
    }

    pub fn exhaust(&mut self) {
        self.is_exhausted = true;
    }

    /// The level for which the thread was last raised.
    pub fn applied(&self) -> u8 {
        self.applied
    }

    /// Call when its table goes out of use. `was_guarded` says that there is a limit on running time.
    pub fn orphan(&mut self, was_guarded: bool) {
        if self.is_managed {
            self.is_orphaned = was_guarded;
        } else if self
            .levels
            .take()
            .is_some_and(|levels| levels.donors().is_some())
        {
            (self.boost, self.applied, self.lacks_donor) = (0, 0, false);
        }
        // Going down cannot be refused.
        let _ = self.apply();
    }

    /// Gives back any donors, as the thread exits.
    pub fn leave(&mut self) {
        if self.has_donors() {
            let _ = self.move_to(0);
        }
    }
}
