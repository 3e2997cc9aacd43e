//! The async mutexes and condition variables that are compared.

use std::ops::DerefMut;

use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex, AsyncPiMutexGuard};
use tokio::sync::Notify;

use super::{AsyncPi, Runtime, Tokio};

/// An async mutex.
pub trait Mutex<T = usize>: Send + Sync + 'static {
    /// Unlocks when dropped.
    type Guard<'a>: DerefMut<Target = T> + Send;

    /// A free mutex around `value`.
    fn new(value: T) -> Self;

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

/// A runtime with a condition variable, or the usual stand-in for one.
pub trait Monitor: Runtime {
    /// The one that goes with its mutex.
    type Condvar: Condvar<Self::Mutex<usize>>;
}

impl Monitor for AsyncPi {
    type Condvar = AsyncPiCondvar;
}

impl Monitor for Tokio {
    type Condvar = Notify;
}

/// The three mutexes have the same methods, and no trait in common.
macro_rules! impl_mutex {
    ($mutex:ty, $guard:ty) => {
        impl<T: Send + 'static> Mutex<T> for $mutex {
            type Guard<'a> = $guard;

            fn new(value: T) -> Self {
                Self::new(value)
            }

            fn lock(&self) -> impl Future<Output = Self::Guard<'_>> + Send {
                Self::lock(self)
            }
        }
    };
}

impl_mutex!(AsyncPiMutex<T>, AsyncPiMutexGuard<'a, T>);
impl_mutex!(tokio::sync::Mutex<T>, tokio::sync::MutexGuard<'a, T>);
impl_mutex!(async_lock::Mutex<T>, async_lock::MutexGuard<'a, T>);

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
