//! The async mutexes and condition variables that are compared.

use std::ops::DerefMut;

use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex, AsyncPiMutexGuard};
use tokio::sync::Notify;

/// An async mutex around a counter.
pub trait Mutex: Send + Sync + 'static {
    /// Unlocks when dropped.
    type Guard<'a>: DerefMut<Target = usize> + Send;

    /// A free mutex whose counter is zero.
    fn new() -> Self;

    /// Waits for the lock.
    fn lock(&self) -> impl Future<Output = Self::Guard<'_>> + Send;
}

/// A way to wait, with `M` unlocked, until notified.
pub trait Condvar<M: Mutex>: Send + Sync + 'static {
    /// One with no waiters.
    fn new() -> Self;

    /// Unlocks, waits for a notification, and locks again.
    fn wait<'a>(&'a self, guard: M::Guard<'a>) -> impl Future<Output = M::Guard<'a>> + Send;

    /// Notifies every waiter.
    fn notify_all(&self);
}

/// The three mutexes have the same methods, and no trait in common.
macro_rules! impl_mutex {
    ($mutex:ty, $guard:ty) => {
        impl Mutex for $mutex {
            type Guard<'a> = $guard;

            fn new() -> Self {
                Self::new(0)
            }

            fn lock(&self) -> impl Future<Output = Self::Guard<'_>> + Send {
                Self::lock(self)
            }
        }
    };
}

impl_mutex!(AsyncPiMutex<usize>, AsyncPiMutexGuard<'a, usize>);
impl_mutex!(
    tokio::sync::Mutex<usize>,
    tokio::sync::MutexGuard<'a, usize>
);
impl_mutex!(async_lock::Mutex<usize>, async_lock::MutexGuard<'a, usize>);

impl Condvar<AsyncPiMutex<usize>> for AsyncPiCondvar {
    fn new() -> Self {
        Self::new()
    }

    fn wait<'a>(
        &'a self,
        guard: AsyncPiMutexGuard<'a, usize>,
    ) -> impl Future<Output = AsyncPiMutexGuard<'a, usize>> + Send {
        Self::wait(self, guard)
    }

    fn notify_all(&self) {
        Self::notify_all(self);
    }
}

impl Condvar<tokio::sync::Mutex<usize>> for Notify {
    fn new() -> Self {
        Self::new()
    }

    async fn wait<'a>(
        &'a self,
        guard: tokio::sync::MutexGuard<'a, usize>,
    ) -> tokio::sync::MutexGuard<'a, usize> {
        let mutex = tokio::sync::MutexGuard::mutex(&guard);
        // From its creation on, this future sees every `notify_waiters`.
        let notified = self.notified();
        drop(guard);
        notified.await;
        mutex.lock().await
    }

    fn notify_all(&self) {
        self.notify_waiters();
    }
}
