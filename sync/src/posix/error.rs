//! Why locking gave no guard.

use std::error::Error;
use std::{fmt, io};

use super::Recovery;

/// Why locking a [`PosixMutex`](super::PosixMutex) gave no guard.
///
/// It can hold the lock, so it borrows the mutex and stays on its thread. To pass it up, convert
/// it to an [`io::Error`], as `?` does; that releases the lock.
#[non_exhaustive]
pub enum LockError<'a, T> {
    /// The last owner died, and may have left the value half changed. The caller now holds the
    /// lock, through the [`Recovery`].
    OwnerDied(Recovery<'a, T>),
    /// An owner died and the mutex was [abandoned](Recovery::abandon), or is not robust. Nobody
    /// can lock it again.
    NotRecoverable,
    /// The calling thread holds the lock already.
    Deadlock,
    /// [`try_lock`](super::PosixMutex::try_lock) found the lock held.
    WouldBlock,
    /// The time given to [`lock_timeout`](super::PosixMutex::lock_timeout) ran out.
    TimedOut,
    /// The system refused the operation.
    Os(io::Error),
}

impl<T> fmt::Debug for LockError<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OwnerDied(_) => f.write_str("OwnerDied(..)"),
            Self::NotRecoverable => f.write_str("NotRecoverable"),
            Self::Deadlock => f.write_str("Deadlock"),
            Self::WouldBlock => f.write_str("WouldBlock"),
            Self::TimedOut => f.write_str("TimedOut"),
            Self::Os(error) => f.debug_tuple("Os").field(error).finish(),
        }
    }
}

impl<T> fmt::Display for LockError<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OwnerDied(_) => {
                "the mutex's owner died holding it: match LockError::OwnerDied and repair the value"
            }
            Self::NotRecoverable => {
                "the mutex's owner died and its value was given up: make a new mutex"
            }
            Self::Deadlock => "this thread holds the mutex already: drop its guard first",
            Self::WouldBlock => "the mutex is locked",
            Self::TimedOut => "timed out waiting for the mutex",
            Self::Os(error) => return write!(f, "the system refused to lock the mutex: {error}"),
        })
    }
}

impl<T> Error for LockError<'_, T> {}

impl<T> From<LockError<'_, T>> for io::Error {
    fn from(error: LockError<'_, T>) -> Self {
        let kind = match &error {
            LockError::OwnerDied(_) | LockError::NotRecoverable => io::ErrorKind::Other,
            LockError::Deadlock => io::ErrorKind::Deadlock,
            LockError::WouldBlock => io::ErrorKind::WouldBlock,
            LockError::TimedOut => io::ErrorKind::TimedOut,
            LockError::Os(error) => error.kind(),
        };
        Self::new(kind, error.to_string())
    }
}
