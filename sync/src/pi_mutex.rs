//! The mutex for threads.

use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::panic::RefUnwindSafe;
use std::time::{Duration, Instant};

use crate::{LockTimeoutError, TryLockError};
use async_pi_graph::policy::ThreadLock;
use async_pi_kernel::Refusal;
use async_pi_kernel::sys::Tid;

/// A blocking mutex on the kernel's priority-inheritance futex.
///
/// A boost that arrives here travels on if the owner waits for an
/// [`AsyncPiMutex`](crate::AsyncPiMutex) or a task. A task may take one for a short stretch without an
/// await: while it waits, a spare thread replaces its worker.
/// There is no poisoning. For a lock that survives its owner, see [`posix`](crate::posix).
///
/// ```
/// use async_pi_sync::PiMutex;
///
/// static XRUNS: PiMutex<u32> = PiMutex::new(0);
///
/// std::thread::spawn(|| *XRUNS.lock() += 1).join().unwrap();
/// assert_eq!(*XRUNS.lock(), 1);
/// ```
pub struct PiMutex<T: ?Sized> {
    pub(crate) lock: ThreadLock,
    data: UnsafeCell<T>,
}

// SAFETY: the mutex lends the data to one thread at a time.
unsafe impl<T: ?Sized + Send> Sync for PiMutex<T> {}

impl<T: ?Sized + RefUnwindSafe> RefUnwindSafe for PiMutex<T> {}

impl<T> PiMutex<T> {
    /// An unlocked mutex.
    pub const fn new(value: T) -> Self {
        Self {
            lock: ThreadLock::new(None),
            data: UnsafeCell::new(value),
        }
    }

    /// An unlocked mutex that snapshots, traces and deadlock errors call `name`.
    pub const fn named(name: &'static str, value: T) -> Self {
        Self {
            lock: ThreadLock::new(Some(name)),
            data: UnsafeCell::new(value),
        }
    }

    /// Takes the data out.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> PiMutex<T> {
    /// Locks the mutex, lending the caller's priority to its owner meanwhile.
    ///
    /// # Panics
    ///
    /// If it would close a cycle of threads in which none waits with a timeout, or the owner exited without dropping its guard.
    #[inline]
    #[track_caller]
    pub fn lock(&self) -> PiMutexGuard<'_, T> {
        let tid = ThreadLock::caller();
        if !self.lock.try_lock(tid)
            && let Err(refusal) = self.lock.lock_contended(tid, None)
        {
            refusal.panic();
        }
        self.guard(tid)
    }

    /// Locks the mutex if it is free.
    #[inline]
    pub fn try_lock(&self) -> Result<PiMutexGuard<'_, T>, TryLockError> {
        let tid = ThreadLock::caller();
        if self.lock.try_lock(tid) {
            Ok(self.guard(tid))
        } else {
            Err(TryLockError(()))
        }
    }

    /// Like [`lock`](Self::lock), but gives up after `timeout` on the monotonic clock, and returns a
    /// deadlock as an error. [`Duration::MAX`] means never.
    #[track_caller]
    pub fn lock_timeout(&self, timeout: Duration) -> Result<PiMutexGuard<'_, T>, LockTimeoutError> {
        let tid = ThreadLock::caller();
        if self.lock.try_lock(tid) {
            return Ok(self.guard(tid));
        }
        match self
            .lock
            .lock_contended(tid, Instant::now().checked_add(timeout))
        {
            Ok(()) => Ok(self.guard(tid)),
            Err(Refusal::TimedOut) => Err(LockTimeoutError::TimedOut),
            Err(Refusal::Deadlock) => Err(LockTimeoutError::Deadlock),
            Err(refusal) => refusal.panic(),
        }
    }

    /// The data, which `&mut self` proves that nobody has locked.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }

    /// The calling thread, `tid`, must have just taken the lock.
    #[inline]
    pub(crate) fn guard(&self, tid: Tid) -> PiMutexGuard<'_, T> {
        PiMutexGuard {
            mutex: self,
            tid,
            stays_on_thread: PhantomData,
        }
    }
}

impl<T> From<T> for PiMutex<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for PiMutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for PiMutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("PiMutex");
        match self.try_lock() {
            Ok(guard) => fields.field("data", &guard),
            Err(_) => fields.field("data", &format_args!("<locked>")),
        };
        fields.finish()
    }
}

/// Holds a [`PiMutex`], and unlocks it when dropped.
///
/// Only the thread that locked may unlock, so the guard is not `Send`, and a task cannot keep it across
/// an await:
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(async_pi_sync::PiMutex::new(0).lock());
/// ```
#[must_use = "the mutex unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct PiMutexGuard<'a, T: ?Sized> {
    pub(crate) mutex: &'a PiMutex<T>,
    tid: Tid,
    stays_on_thread: PhantomData<*const ()>,
}

// SAFETY: sharing the guard shares only a `&T`.
unsafe impl<T: ?Sized + Sync> Sync for PiMutexGuard<'_, T> {}

impl<T: ?Sized> Deref for PiMutexGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the mutex.
        unsafe { &*self.mutex.data.get() }
    }
}

impl<T: ?Sized> DerefMut for PiMutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the mutex, and is borrowed mutably.
        unsafe { &mut *self.mutex.data.get() }
    }
}

impl<T: ?Sized> Drop for PiMutexGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.mutex.lock.unlock(self.tid);
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for PiMutexGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: ?Sized + fmt::Display> fmt::Display for PiMutexGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
