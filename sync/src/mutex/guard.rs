//! The guards that give access to all of a mutex's data.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::Arc;

use super::AsyncPiMutex;
use super::held::Held;
use super::mapped::{MappedAsyncPiMutexGuard, OwnedMappedAsyncPiMutexGuard};
use crate::part::show_as_target;
use async_pi_graph::policy::Acquired;
use async_pi_graph::suspend;

/// Holds an [`AsyncPiMutex`], and unlocks it when dropped. It may be kept across an await.
///
/// Its functions are associated ones, so that they hide no method of `T`.
#[must_use = "the mutex unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct AsyncPiMutexGuard<'a, T: ?Sized> {
    pub(crate) held: Held<&'a AsyncPiMutex<T>>,
    /// Sharing the guard shares a `&T`, which the mutex alone would not ask `Sync` for.
    data: PhantomData<&'a mut T>,
}

/// Like [`AsyncPiMutexGuard`], but keeps the mutex alive through an [`Arc`].
#[must_use = "the mutex unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedAsyncPiMutexGuard<T: ?Sized> {
    pub(crate) held: Held<Arc<AsyncPiMutex<T>>>,
    data: PhantomData<Box<T>>,
}

impl<'a, T: ?Sized> AsyncPiMutexGuard<'a, T> {
    #[inline]
    pub(super) fn new(mutex: &'a AsyncPiMutex<T>, hold: Acquired) -> Self {
        Self {
            held: Held::new(mutex, hold),
            data: PhantomData,
        }
    }

    /// The mutex that the guard holds.
    pub fn mutex(this: &Self) -> &'a AsyncPiMutex<T> {
        this.held.mutex
    }

    /// Whether the previous owner's guard was dropped by a panic or an abort, so that the data may
    /// be half updated. Only the next owner is told.
    pub fn owner_died(this: &Self) -> bool {
        this.held.owner_died()
    }

    /// Makes the calling task or thread the owner, which waiters boost. Call it after receiving a
    /// guard from elsewhere; until then they boost the one that locked.
    pub fn adopt(this: &mut Self) {
        this.held.adopt();
    }

    /// Unlocks, like dropping the guard, and hands over to a real-time waiter sooner.
    ///
    /// If that ends a real-time boost, the task suspends once, and its worker goes straight on to the waiter.
    /// Dropping the guard has to wake a spare thread instead, since the task may compute on. Other branches of
    /// a `join!` or `select!` that are polled before the task suspends count as part of the critical section.
    ///
    /// ```
    /// use async_pi_sync::{AsyncPiMutex, AsyncPiMutexGuard};
    ///
    /// async fn count(total: &AsyncPiMutex<u64>) {
    ///     let mut total = total.lock().await;
    ///     *total += 1;
    ///     AsyncPiMutexGuard::unlock(total).await;
    /// }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// The mutex is unlocked by the first poll, or by dropping the future.
    pub async fn unlock(this: Self) {
        suspend::release(this).await;
    }

    /// Narrows the guard to a part of the data.
    pub fn map<U: ?Sized, F>(mut this: Self, f: F) -> MappedAsyncPiMutexGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        let part = NonNull::from(f(&mut this));
        MappedAsyncPiMutexGuard::new(this.held.erase(), part)
    }

    /// Like [`map`](Self::map), but gives the guard back if `f` finds no part.
    pub fn try_map<U: ?Sized, F>(
        mut this: Self,
        f: F,
    ) -> Result<MappedAsyncPiMutexGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(part) = f(&mut this).map(NonNull::from) else {
            return Err(this);
        };
        Ok(MappedAsyncPiMutexGuard::new(this.held.erase(), part))
    }
}

impl<T: ?Sized> OwnedAsyncPiMutexGuard<T> {
    #[inline]
    pub(super) fn new(mutex: Arc<AsyncPiMutex<T>>, hold: Acquired) -> Self {
        Self {
            held: Held::new(mutex, hold),
            data: PhantomData,
        }
    }

    /// The mutex that the guard holds.
    pub fn mutex(this: &Self) -> &Arc<AsyncPiMutex<T>> {
        &this.held.mutex
    }

    /// See [`AsyncPiMutexGuard::owner_died`].
    pub fn owner_died(this: &Self) -> bool {
        this.held.owner_died()
    }

    /// See [`AsyncPiMutexGuard::adopt`].
    pub fn adopt(this: &mut Self) {
        this.held.adopt();
    }

    /// See [`AsyncPiMutexGuard::unlock`].
    ///
    /// # Cancel safety
    ///
    /// The mutex is unlocked by the first poll, or by dropping the future.
    pub async fn unlock(this: Self) {
        suspend::release(this).await;
    }

    /// Narrows the guard to a part of the data.
    pub fn map<U: ?Sized + 'static, F>(mut this: Self, f: F) -> OwnedMappedAsyncPiMutexGuard<T, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        let part = NonNull::from(f(&mut this));
        OwnedMappedAsyncPiMutexGuard::new(this.held, part)
    }

    /// Like [`map`](Self::map), but gives the guard back if `f` finds no part.
    pub fn try_map<U: ?Sized + 'static, F>(
        mut this: Self,
        f: F,
    ) -> Result<OwnedMappedAsyncPiMutexGuard<T, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(part) = f(&mut this).map(NonNull::from) else {
            return Err(this);
        };
        Ok(OwnedMappedAsyncPiMutexGuard::new(this.held, part))
    }
}

impl<T: ?Sized> Deref for AsyncPiMutexGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the mutex.
        unsafe { &*self.held.mutex.data.get() }
    }
}

impl<T: ?Sized> DerefMut for AsyncPiMutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the mutex, and is borrowed mutably.
        unsafe { &mut *self.held.mutex.data.get() }
    }
}

impl<T: ?Sized> Deref for OwnedAsyncPiMutexGuard<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the mutex.
        unsafe { &*self.held.mutex.data.get() }
    }
}

impl<T: ?Sized> DerefMut for OwnedAsyncPiMutexGuard<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the mutex, and is borrowed mutably.
        unsafe { &mut *self.held.mutex.data.get() }
    }
}

show_as_target!(AsyncPiMutexGuard<'_, T>, => T);
show_as_target!(OwnedAsyncPiMutexGuard<T>, => T);
