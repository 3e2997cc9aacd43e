//! A priority inversion, staged again and again on one CPU.
//!
//! | Role | Level | Part |
//! |---|---|---|
//! | controller | 90 | sets the scene, then releases the others together |
//! | high | 80 | wants the lock |
//! | medium | 50 | computes for [`MEDIUM_WORK`] without an await, and uses no lock |
//! | owner | normal | holds the lock with [`WORK_UNDER_LOCK`] left, then does [`WORK_AFTER_UNLOCK`] |
//!
//! A round's figure is the time from high's release until it owns the lock. Every [`Contender`]
//! plays the one script in `script.rs`; only the lock and the scheduler differ.
//!
//! ```no_run
//! use async_pi_examples::inversion::{Case, Contender, Rig};
//!
//! let mut rig = Rig::new(Contender::AsyncPi, Case::MidPoll)?;
//! println!("high waited {:?}", rig.round()?);
//! # std::io::Result::Ok(())
//! ```

mod cast;
mod controller;
mod cue;
mod desktop;
mod pthread_mutex;
mod rig;
mod script;
mod timeline;

use std::fmt;
use std::time::Duration;

use async_pi::Priority;

pub use desktop::Desktop;
pub use rig::Rig;

/// What the owner has left to do in its critical section when high is released.
pub const WORK_UNDER_LOCK: Duration = Duration::from_micros(100);
/// What the owner computes after unlocking, without an await in between.
pub const WORK_AFTER_UNLOCK: Duration = Duration::from_millis(2);
/// What medium computes.
pub const MEDIUM_WORK: Duration = Duration::from_millis(10);
/// The controller's priority, and so the highest that the process must be allowed.
pub const CONTROLLER: Priority = Priority::realtime(90);

/// A scheduler and its lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Contender {
    /// Tasks on async-pi, with an `AsyncPiMutex`.
    AsyncPi,
    /// The same, with `unlock(guard).await` in place of dropping the guard.
    AsyncPiAwaitingUnlock,
    /// A thread for each role, with a `PTHREAD_PRIO_INHERIT` mutex.
    PiPthreads,
    /// A thread for each role, with a default pthread mutex.
    PlainPthreads,
    /// Tasks on one tokio runtime, which has no priorities, with tokio's mutex.
    Tokio,
    /// Tasks on a tokio runtime for each SCHED_FIFO level, with tokio's mutex.
    TokioPerLevel,
}

impl Contender {
    /// Every contender, those that inherit first.
    pub const ALL: [Self; 6] = [
        Self::AsyncPi,
        Self::AsyncPiAwaitingUnlock,
        Self::PiPthreads,
        Self::PlainPthreads,
        Self::Tokio,
        Self::TokioPerLevel,
    ];

    /// Whether its lock lends a waiter's priority to the owner.
    pub fn inherits(self) -> bool {
        matches!(
            self,
            Self::AsyncPi | Self::AsyncPiAwaitingUnlock | Self::PiPthreads
        )
    }

    fn has_levels(self) -> bool {
        self != Self::Tokio
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::AsyncPi => "async-pi",
            Self::AsyncPiAwaitingUnlock => "async-pi, unlock().await",
            Self::PiPthreads => "pthreads, PI mutex",
            Self::PlainPthreads => "pthreads, plain mutex",
            Self::Tokio => "tokio",
            Self::TokioPerLevel => "tokio, a runtime per level",
        })
    }
}

/// Where the owner is when high is released.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Case {
    /// Preempted in the middle of a poll.
    MidPoll,
    /// Suspended at an await, and woken along with the others. A thread sleeps on a futex there.
    AtAwait,
    /// At an await, behind this many locks in all. Each lock but the owner's is held by a normal
    /// task that waits for the one before it, and high wants the last.
    Chain(usize),
}

impl Case {
    fn locks(self) -> usize {
        match self {
            Self::MidPoll | Self::AtAwait => 1,
            Self::Chain(locks) => locks,
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MidPoll => f.pad("owner mid-poll"),
            Self::AtAwait => f.pad("owner at an await"),
            Self::Chain(locks) => f.pad(&format!("owner behind a chain of {locks}")),
        }
    }
}
