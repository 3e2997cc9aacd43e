//! Raises a thread with `sched_setscheduler`, and gives it back what that takes: its policy and its timer slack.
//!
//! Each method takes the thread's id, or 0 on the thread itself.

use std::io;

use crate::sys::Tid;
use crate::sys::sched::{self, Limit, Policy};

/// What a thread has while we have not raised it.
#[derive(Debug)]
pub(super) struct Own {
    /// `None` until it is first read.
    policy: Option<Policy>,
    slack: Option<u64>,
    /// The thread runs code that may set these two for itself, so they are read before each change.
    pub is_volatile: bool,
    /// The policy that we have put in place of its own.
    raised: Option<Policy>,
    /// A real-time policy has no timer slack, and the next ordinary one starts with a default.
    has_lost_slack: bool,
}

impl Own {
    pub const UNKNOWN: Self = Self {
        policy: None,
        slack: None,
        is_volatile: true,
        raised: None,
        has_lost_slack: false,
    };

    /// Its slack is read now, since a booster without privileges cannot read it later.
    pub fn of_caller() -> Self {
        Self {
            slack: sched::timer_slack(0),
            ..Self::UNKNOWN
        }
    }

    pub fn known(policy: Policy, slack: Option<u64>) -> Self {
        Self {
            policy: Some(policy),
            slack,
            is_volatile: false,
            ..Self::UNKNOWN
        }
    }

    /// Whether it is an ordinary thread that we have made real-time.
    #[inline]
    pub fn is_lifted(&self) -> bool {
        self.raised.is_some() && self.policy.is_some_and(|own| own.level() == 0)
    }

    pub fn has_lost_slack(&self) -> bool {
        self.has_lost_slack && self.raised.is_none()
    }

    /// Any policy but the one that we set is the thread's own from now on.
    fn read(&mut self, tid: Tid) -> io::Result<Policy> {
        let actual = Policy::of(tid)?;
        if self.raised != Some(actual) {
            (self.policy, self.raised) = (Some(actual), None);
        }
        Ok(self.policy.unwrap_or(actual))
    }

    /// Its own real-time level now, or 0.
    pub fn read_level(&mut self, tid: Tid) -> u8 {
        let level = self.read(tid).map_or(0, Policy::level);
        if level == 0 && tid == 0 {
            self.save_slack(tid);
        }
        level
    }

    fn save_slack(&mut self, tid: Tid) {
        if !self.has_lost_slack {
            self.slack = sched::timer_slack(tid).or(self.slack);
        }
    }

    #[inline]
    pub fn restore_slack(&mut self, tid: Tid) {
        if self.has_lost_slack() {
            let set = |slack| sched::set_timer_slack(tid, slack);
            self.has_lost_slack = !self.slack.is_none_or(set);
        }
    }

    /// Has the thread run at `level`, or under its own policy if that is no lower.
    #[inline]
    pub fn raise_to(&mut self, tid: Tid, level: u8) -> io::Result<()> {
        let own = match self.policy {
            Some(own) if !self.is_volatile => own,
            _ => self.read(tid)?,
        };
        if level > own.level() {
            self.raise(tid, own, level)
        } else if self.raised.take().is_some() {
            self.lower(tid, own)
        } else {
            Ok(())
        }
    }

    /// Raises it to `level`, or as near as the process may.
    fn raise(&mut self, tid: Tid, own: Policy, level: u8) -> io::Result<()> {
        if self.raised.is_some_and(|raised| raised.level() == level) {
            return Ok(());
        }
        if self.is_volatile && own.level() == 0 {
            self.save_slack(tid);
        }
        // A borrowed level should not pass to the thread's children, but the flag that stops it can only be
        // cleared again with privileges. A thread that gets no level from its runtime is not ours to mark.
        let reset_on_fork =
            !self.is_volatile || self.raised.unwrap_or(own).reset_on_fork || sched::is_privileged();
        let set = |level| {
            let policy = Policy::at_level(level, reset_on_fork);
            policy.apply_to(tid).map(|()| policy)
        };
        self.raised = Some(set(level).or_else(|error| match Limit::Level.get() {
            Some(limit)
                if self.is_volatile
                    && (u64::from(own.level()) + 1..level.into()).contains(&limit) =>
            {
                set(limit as u8)
            }
            _ => Err(error),
        })?);
        self.has_lost_slack |= own.level() == 0;
        Ok(())
    }

    fn lower(&mut self, tid: Tid, own: Policy) -> io::Result<()> {
        if own.apply_to(tid).is_err() {
            // Only clearing the flag can be refused.
            let marked = own.with_reset_on_fork(true);
            marked.apply_to(tid)?;
            self.policy = Some(marked);
        }
        // A worker will soon do it itself, without procfs.
        if tid == 0 || self.is_volatile {
            self.restore_slack(tid);
        }
        Ok(())
    }

    /// Raises the thread to `level` again, if it is below that.
    pub fn reassert(&mut self, tid: Tid, level: u8) -> io::Result<()> {
        if !self.is_volatile {
            if Policy::of(tid)?.level() >= level {
                return Ok(());
            }
            self.raised = None;
        }
        self.raise_to(tid, level)
    }

    /// Makes `policy` the calling thread's own again, whatever it has set since. It stays raised if it was.
    pub fn reset(&mut self, policy: Policy) -> io::Result<()> {
        (self.policy, self.is_volatile) = (Some(policy), false);
        let (wanted, actual) = (self.raised.unwrap_or(policy), Policy::of(0)?);
        // A flag that cannot be cleared does no harm.
        match wanted.with_reset_on_fork(actual.reset_on_fork) == actual {
            true => Ok(()),
            false => wanted
                .with_reset_on_fork(wanted.reset_on_fork || actual.reset_on_fork)
                .apply_to(0),
        }
    }

    /// Makes `slack` the calling thread's own again.
    pub fn reset_slack(&mut self, slack: u64) {
        (self.slack, self.has_lost_slack) = (Some(slack), true);
        self.restore_slack(0);
    }
}
