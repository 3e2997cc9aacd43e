//! Why a lock was not taken.

use std::error::Error;
use std::fmt;

/// The lock is held, or promised to a waiter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TryLockError(pub(crate) ());

impl fmt::Display for TryLockError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the lock is held, and taking it would mean waiting")
    }
}

impl Error for TryLockError {}

/// Why a lock with a timeout was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LockTimeoutError {
    /// The time ran out.
    TimedOut,
    /// The kernel saw that the wait for a [`PiMutex`](crate::PiMutex) could never end: the thread
    /// holds it already, or its owner waits for a lock that the thread holds.
    Deadlock,
}

impl fmt::Display for LockTimeoutError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TimedOut => "timed out waiting for the lock",
            Self::Deadlock => "deadlock: this thread holds the lock, or its owner waits for one that this thread holds",
        })
    }
}

impl Error for LockTimeoutError {}

/// Waiting for the lock would have closed a cycle. Its `Display` names the tasks and locks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Deadlock {
    pub(super) cycle: Vec<DeadlockStep>,
}

/// One task or thread of a [`Deadlock`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeadlockStep {
    /// The task or thread, named for a person.
    pub waiter: String,
    /// The lock that it waits for, which the next step's waiter owns. `None` if it waits for that
    /// waiter itself, as in a join.
    pub lock: Option<String>,
}

impl Deadlock {
    /// The cycle, beginning with the caller. The last step waits for the first.
    pub fn cycle(&self) -> &[DeadlockStep] {
        &self.cycle
    }
}

impl fmt::Display for Deadlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("deadlock: ")?;
        for (index, DeadlockStep { waiter, lock }) in self.cycle.iter().enumerate() {
            let verb = if index == 0 {
                " would wait"
            } else {
                ", which waits"
            };
            match lock {
                Some(lock) => write!(f, "{waiter}{verb} for {lock}, held by ")?,
                None => write!(f, "{waiter}{verb} for ")?,
            }
        }
        self.cycle
            .first()
            .map_or(Ok(()), |first| f.write_str(&first.waiter))
    }
}

impl Error for Deadlock {}
