//! The two ways to hold a [`PosixMutex`](super::PosixMutex): with a good value, or a doubtful one.

use std::marker::PhantomData;
use std::{fmt, thread};

use super::LockError;
use super::raw::{Health, Wait};
use super::segment::Segment;

/// Holds a [`PosixMutex`](super::PosixMutex), and unlocks it when dropped.
///
/// The value is reached through [`with`](Self::with), not `Deref`. A reference taken from a leaked
/// guard could outlive the guard's thread, and still be in use when the lock passes on to another.
/// A reference that is confined to a closure cannot:
///
/// ```compile_fail
/// # use async_pi_sync::posix::PosixMutexGuard;
/// fn escape(guard: &'static mut PosixMutexGuard<'static, u8>) -> &'static mut u8 {
///     guard.with(|value| value)
/// }
/// ```
///
/// Only the thread that locked may unlock, so a guard is not `Send`:
///
/// ```compile_fail,E0277
/// # use async_pi_sync::posix::PosixMutexGuard;
/// fn send(guard: PosixMutexGuard<'static, u8>) -> impl Send {
///     guard
/// }
/// ```
#[must_use = "dropping the guard unlocks the mutex at once"]
#[clippy::has_significant_drop]
pub struct PosixMutexGuard<'a, T> {
    segment: &'a Segment<T>,
    /// A guard made by a destructor during a panic is not cut short by that panic.
    was_panicking: bool,
    not_send: PhantomData<*const ()>,
}

impl<'a, T> PosixMutexGuard<'a, T> {
    pub(super) fn acquire(segment: &'a Segment<T>, wait: Wait) -> Result<Self, LockError<'a, T>> {
        let health = segment
            .raw()
            .lock(wait, segment.header().options())
            .map_err(|code| match code {
                libc::EBUSY => LockError::WouldBlock,
                libc::ETIMEDOUT => LockError::TimedOut,
                libc::EDEADLK => LockError::Deadlock,
                libc::ENOTRECOVERABLE => LockError::NotRecoverable,
                code => LockError::Os(std::io::Error::from_raw_os_error(code)),
            })?;
        segment.set_held(true);
        let guard = Self {
            segment,
            was_panicking: thread::panicking(),
            not_send: PhantomData,
        };
        match health {
            Health::Consistent => Ok(guard),
            Health::OwnerDied if guard.is_robust() => Err(LockError::OwnerDied(Recovery(guard))),
            Health::OwnerDied | Health::Abandoned => Err(LockError::NotRecoverable),
        }
    }

    /// Calls `access` with the protected value, and returns its result.
    pub fn with<R>(&mut self, access: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: this thread holds the lock, and can neither end nor unlock before `access`
        // returns. `&mut self` rules out a second reference through this guard.
        access(unsafe { &mut *self.segment.value() })
    }

    fn is_robust(&self) -> bool {
        self.segment.header().options().robust
    }
}

impl<T> Drop for PosixMutexGuard<'_, T> {
    fn drop(&mut self) {
        let raw = self.segment.raw();
        let cut_short = thread::panicking() && !self.was_panicking;
        if cut_short && self.is_robust() {
            raw.set_health(Health::OwnerDied);
        }
        self.segment.set_held(false);
        // SAFETY: the guard never leaves the thread that locked.
        unsafe { raw.unlock() };
    }
}

impl<T> fmt::Debug for PosixMutexGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PosixMutexGuard").finish_non_exhaustive()
    }
}

/// Holds a robust mutex whose last owner died, perhaps half way through a change.
///
/// [`repair`](Self::repair) the value or [`abandon`](Self::abandon) it. Dropping this does
/// neither: it unlocks, and the next locker is told of the death in turn.
#[must_use = "the mutex gives no guard until someone repairs its value"]
pub struct Recovery<'a, T>(PosixMutexGuard<'a, T>);

impl<'a, T> Recovery<'a, T> {
    /// Calls `access` with the value as it was left, for instance to see whether it can be saved.
    pub fn with<R>(&mut self, access: impl FnOnce(&mut T) -> R) -> R {
        self.0.with(access)
    }

    /// Calls `repair` to make the value consistent, and returns the mutex to ordinary use, still
    /// locked. If this thread dies in `repair`, the next locker is told.
    pub fn repair(mut self, repair: impl FnOnce(&mut T)) -> PosixMutexGuard<'a, T> {
        self.0.with(repair);
        self.0.segment.raw().set_health(Health::Consistent);
        self.0
    }

    /// Gives the value up. Every present and future locker gets [`LockError::NotRecoverable`].
    pub fn abandon(self) {
        self.0.segment.raw().set_health(Health::Abandoned);
    }
}

impl<T> fmt::Debug for Recovery<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recovery").finish_non_exhaustive()
    }
}
