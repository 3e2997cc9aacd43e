//! The async mutex.

mod error;
mod guard;
mod held;
mod mapped;

use std::cell::UnsafeCell;
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

pub use self::error::{Deadlock, DeadlockStep, LockTimeoutError, TryLockError};
pub use self::guard::{AsyncPiMutexGuard, OwnedAsyncPiMutexGuard};
pub use self::mapped::{MappedAsyncPiMutexGuard, OwnedMappedAsyncPiMutexGuard};
use async_pi_graph::Blocker;
use async_pi_graph::policy::{Acquired, CycleStep, RawMutex};
use async_pi_graph::{budget, inspect};

/// An async mutex whose owner inherits the priority of its waiters.
///
/// It has the interface of `tokio::sync::Mutex`. Waiters are served by effective priority, and in
/// order of arrival within one. Unlocking promises the lock to the top waiter; until that one runs,
/// only a strictly higher task can take it first.
///
/// It works under any executor, and in plain threads. A future on another executor waits at
/// [`Priority::MIN`](crate::Priority::MIN) and cannot be boosted, unless it runs under
/// [`with_priority`](crate::with_priority).
///
/// There is no poisoning: see [`AsyncPiMutexGuard::owner_died`].
///
/// ```
/// use async_pi_sync::AsyncPiMutex;
///
/// static GAIN: AsyncPiMutex<f32> = AsyncPiMutex::named("gain", 1.0);
///
/// # futures::executor::block_on(async {
/// *GAIN.lock().await *= 0.5;
/// # });
/// assert_eq!(*GAIN.blocking_lock(), 0.5);
/// ```
pub struct AsyncPiMutex<T: ?Sized> {
    raw: RawMutex,
    data: UnsafeCell<T>,
}

// SAFETY: the mutex lends the data to one owner at a time, on whichever thread.
unsafe impl<T: ?Sized + Send> Sync for AsyncPiMutex<T> {}

impl<T> AsyncPiMutex<T> {
    /// An unlocked mutex.
    pub const fn new(value: T) -> Self {
        Self {
            raw: RawMutex::new(None),
            data: UnsafeCell::new(value),
        }
    }

    /// The same as [`new`](Self::new), under tokio's name.
    pub const fn const_new(value: T) -> Self {
        Self::new(value)
    }

    /// An unlocked mutex that snapshots, traces and deadlock errors call `name`.
    pub const fn named(name: &'static str, value: T) -> Self {
        Self {
            raw: RawMutex::new(Some(name)),
            data: UnsafeCell::new(value),
        }
    }

    /// Takes the data out.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> AsyncPiMutex<T> {
    /// Locks the mutex, lending the caller's priority to its owner meanwhile.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future gives up its place in line, takes back the boost, and passes the lock on
    /// if it had been promised. A future that is kept but no longer polled keeps nobody out, provided
    /// that its task is one of ours or runs under [`with_priority`](crate::with_priority).
    #[inline]
    pub async fn lock(&self) -> AsyncPiMutexGuard<'_, T> {
        AsyncPiMutexGuard::new(self, self.raw.lock().await)
    }

    /// Like [`lock`](Self::lock), with a guard that keeps the mutex alive.
    ///
    /// # Cancel safety
    ///
    /// As for [`lock`](Self::lock).
    pub async fn lock_owned(self: Arc<Self>) -> OwnedAsyncPiMutexGuard<T> {
        let hold = self.raw.lock().await;
        OwnedAsyncPiMutexGuard::new(self, hold)
    }

    /// Like [`lock`](Self::lock), but fails if the owner is the caller, or waits for the caller
    /// through other locks and joins. The check is made once, when the wait would begin.
    ///
    /// ```
    /// use async_pi_sync::{AsyncPiMutex, Priority, with_priority};
    ///
    /// let scene = AsyncPiMutex::named("scene", ());
    /// futures::executor::block_on(with_priority(Priority::normal(1), async {
    ///     let _held = scene.lock().await;
    ///     let error = scene.lock_checked().await.unwrap_err();
    ///     assert!(error.to_string().contains("would wait for lock \"scene\""));
    /// }));
    /// ```
    ///
    /// # Cancel safety
    ///
    /// As for [`lock`](Self::lock).
    pub async fn lock_checked(&self) -> Result<AsyncPiMutexGuard<'_, T>, Deadlock> {
        let mut lock = self.raw.lock();
        let first_poll =
            poll_fn(|cx| budget::check(cx.waker()).map(|()| lock.begin_unless_cycle(cx.waker())));
        let hold = match first_poll.await {
            Ok(Poll::Ready(hold)) => {
                budget::spend();
                hold
            }
            Ok(Poll::Pending) => lock.await,
            Err(cycle) => {
                budget::spend();
                let describe = |(waiter, lock): CycleStep| DeadlockStep {
                    waiter: inspect::describe(waiter),
                    lock: lock.map(|lock| format!("lock {lock}")),
                };
                return Err(Deadlock {
                    cycle: cycle.into_iter().map(describe).collect(),
                });
            }
        };
        Ok(AsyncPiMutexGuard::new(self, hold))
    }

    /// Locks the mutex if that needs no waiting. Outside a task the owner is the calling thread,
    /// which waiters then boost.
    #[inline]
    pub fn try_lock(&self) -> Result<AsyncPiMutexGuard<'_, T>, TryLockError> {
        Ok(AsyncPiMutexGuard::new(
            self,
            self.raw.try_lock().ok_or(TryLockError(()))?,
        ))
    }

    /// Like [`try_lock`](Self::try_lock), with a guard that keeps the mutex alive.
    pub fn try_lock_owned(self: Arc<Self>) -> Result<OwnedAsyncPiMutexGuard<T>, TryLockError> {
        let hold = self.raw.try_lock().ok_or(TryLockError(()))?;
        Ok(OwnedAsyncPiMutexGuard::new(self, hold))
    }

    /// Locks the mutex from a thread. The thread lends its kernel priority while it waits, and is
    /// boosted while it holds the lock.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_lock(&self) -> AsyncPiMutexGuard<'_, T> {
        AsyncPiMutexGuard::new(self, self.block("blocking_lock"))
    }

    /// Like [`blocking_lock`](Self::blocking_lock), with a guard that keeps the mutex alive.
    #[track_caller]
    pub fn blocking_lock_owned(self: Arc<Self>) -> OwnedAsyncPiMutexGuard<T> {
        let hold = self.block("blocking_lock_owned");
        OwnedAsyncPiMutexGuard::new(self, hold)
    }

    /// Like [`blocking_lock`](Self::blocking_lock), but gives up after `timeout`. [`Duration::MAX`]
    /// means never.
    #[track_caller]
    pub fn blocking_lock_timeout(
        &self,
        timeout: Duration,
    ) -> Result<AsyncPiMutexGuard<'_, T>, LockTimeoutError> {
        let hold = Blocker::wait_until("blocking_lock_timeout", self.raw.lock(), || {
            Instant::now().checked_add(timeout)
        });
        Ok(AsyncPiMutexGuard::new(
            self,
            hold.ok_or(LockTimeoutError::TimedOut)?,
        ))
    }

    #[track_caller]
    fn block(&self, call: &str) -> Acquired {
        Blocker::wait(call, self.raw.lock())
    }

    /// The data, which `&mut self` proves that nobody has locked.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }
}

impl<T> From<T> for AsyncPiMutex<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for AsyncPiMutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for AsyncPiMutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("AsyncPiMutex");
        let Ok(mut guard) = self.try_lock() else {
            return fields.field("data", &format_args!("<locked>")).finish();
        };
        fields.field("data", &guard);
        // Looking must not use up the warning meant for the next owner.
        if let Some(hold) = guard.held.parts().1.take() {
            self.raw.release(&hold, hold.owner_died());
        }
        fields.finish()
    }
}
