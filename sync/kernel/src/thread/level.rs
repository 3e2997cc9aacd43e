//! A thread's level in the kernel: what it should be, and the calls that make it so.

use std::io;

use crate::priority::{Priority, Rank};
use crate::sys::sched::{self, Limit, Policy};
use crate::sys::{Tid, process};

/// Levels here are those of `sched_param`: 0 for an ordinary thread.
#[derive(Debug)]
pub(super) struct Level {
    /// What the runtime asks for.
    pub assigned: u8,
    /// What the graph asks for.
    pub boost: u8,
    /// The level that we last set, while it is in force.
    applied: Option<u8>,
    keeper: Keeper,
}

#[derive(Debug)]
enum Keeper {
    /// The thread has exited. Its id may be another thread's by now.
    Nobody,
    /// The runtime made the thread, and decides its level.
    Runtime { tid: Tid, ceiling: u8 },
    /// The program's own thread. `saved` is its policy while we have boosted it.
    Program { tid: Tid, saved: Option<Policy> },
}

impl Level {
    pub const GONE: Self = Self {
        assigned: 0,
        boost: 0,
        applied: None,
        keeper: Keeper::Nobody,
    };

    pub fn foreign(tid: Tid) -> Self {
        Self {
            keeper: Keeper::Program { tid, saved: None },
            ..Self::GONE
        }
    }

    pub fn managed(tid: Tid, ceiling: u8) -> Self {
        Self {
            keeper: Keeper::Runtime { tid, ceiling },
            ..Self::GONE
        }
    }

    pub fn wanted(&self) -> u8 {
        match self.keeper {
            Keeper::Runtime { ceiling, .. } => self.assigned.max(self.boost).min(ceiling),
            _ => self.boost,
        }
    }

    pub fn is_too_high(&self) -> bool {
        self.applied.is_some_and(|applied| applied > self.wanted())
    }

    pub fn own_priority(&self) -> Priority {
        match self.keeper {
            Keeper::Nobody => Priority::MIN,
            Keeper::Runtime { ceiling, .. } => {
                Priority::try_realtime(self.assigned.min(ceiling)).unwrap_or_default()
            }
            Keeper::Program { tid, saved } => saved
                .or_else(|| Policy::of(tid).ok())
                .map_or(Priority::MIN, Policy::priority),
        }
    }

    /// Its base in the graph. A runtime's thread has none: its level comes from its task, and to
    /// lend it back would keep that task boosted.
    pub fn base(&self) -> Priority {
        match self.keeper {
            Keeper::Program { .. } => self.own_priority(),
            _ => Priority::MIN,
        }
    }

    /// Brings the kernel in line.
    pub fn apply(&mut self) -> io::Result<()> {
        let wanted = self.wanted();
        if self.applied == Some(wanted) {
            return Ok(());
        }
        match &mut self.keeper {
            Keeper::Nobody => {}
            Keeper::Program { saved: None, .. } if wanted == 0 => {}
            Keeper::Runtime { tid, .. } => {
                set_policy(*tid, Policy::at_level(wanted, true))?;
                self.applied = Some(wanted);
            }
            Keeper::Program { tid, saved } => {
                let own = saved.map_or_else(|| Policy::of(*tid), Ok)?;
                if wanted > own.priority().kernel_level() {
                    self.applied = Some(raise(*tid, own, wanted)?);
                    *saved = Some(own);
                } else if saved.take().is_some() {
                    self.applied = None;
                    // Only the flag that `raise` added can be refused, if privileges have gone since.
                    set_policy(*tid, own)
                        .or_else(|_| set_policy(*tid, own.with_reset_on_fork()))?;
                }
            }
        }
        Ok(())
    }
}

#[inline]
fn set_policy(tid: Tid, policy: Policy) -> io::Result<()> {
    if tid == process::tid() {
        policy.apply_to_caller()
    } else {
        policy.apply_to(tid)
    }
}

/// Raises a program's thread to `level`, or as near as the process may. Returns the level set.
fn raise(tid: Tid, own: Policy, level: u8) -> io::Result<u8> {
    // A borrowed level should not pass to the thread's children, but the flag that stops it can
    // only be cleared again with privileges.
    let reset_on_fork = own.reset_on_fork || sched::is_privileged();
    let set = |level| set_policy(tid, Policy::at_level(level, reset_on_fork)).map(|()| level);
    set(level).or_else(|error| match Limit::Level.get() {
        Some(limit) if limit < level.into() && limit > own.priority().kernel_level().into() => {
            set(limit as u8)
        }
        _ => Err(error),
    })
}
