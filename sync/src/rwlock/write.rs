//! The guards of writers that have all of the data.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::Arc;

use super::AsyncPiRwLock;
use super::held::{Held, RawRwLock};
use super::mapped::{AsyncPiRwLockMappedWriteGuard, OwnedAsyncPiRwLockMappedWriteGuard};
use super::read::{AsyncPiRwLockReadGuard, OwnedAsyncPiRwLockReadGuard};
use crate::part::show_as_target;

/// Holds an [`AsyncPiRwLock`] for writing, and unlocks it when dropped. It may be kept across an await.
///
/// Since it can be downgraded, it goes to another thread only if the data can be shared with that:
///
/// ```compile_fail,E0277
/// let lock = async_pi_sync::AsyncPiRwLock::new(std::cell::Cell::new(0));
/// let guard = lock.blocking_write();
/// std::thread::scope(|scope| drop(scope.spawn(move || guard.downgrade().set(1))));
/// ```
#[must_use = "the lock unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct AsyncPiRwLockWriteGuard<'a, T: ?Sized> {
    whole: AsyncPiRwLockMappedWriteGuard<'a, T>,
    lock: PhantomData<&'a AsyncPiRwLock<T>>,
}

/// Like [`AsyncPiRwLockWriteGuard`], but keeps the lock alive through an [`Arc`].
#[must_use = "the lock unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedAsyncPiRwLockWriteGuard<T: ?Sized> {
    whole: OwnedAsyncPiRwLockMappedWriteGuard<T>,
}

impl<'a, T: ?Sized> AsyncPiRwLockWriteGuard<'a, T> {
    #[inline]
    pub(super) fn new(held: Held<&'a RawRwLock>, data: NonNull<T>) -> Self {
        Self {
            whole: AsyncPiRwLockMappedWriteGuard::new(held, data),
            lock: PhantomData,
        }
    }

    /// See [`AsyncPiRwLockReadGuard::owner_died`].
    pub fn owner_died(this: &Self) -> bool {
        this.whole.held.owner_died()
    }

    /// See [`AsyncPiRwLockReadGuard::adopt`].
    pub fn adopt(this: &mut Self) {
        this.whole.held.adopt();
    }

    /// Narrows the guard to a part of the data.
    pub fn map<F, U: ?Sized>(this: Self, f: F) -> AsyncPiRwLockMappedWriteGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        AsyncPiRwLockMappedWriteGuard::map(this.whole, f)
    }

    /// Like [`map`](Self::map), but gives the guard back if `f` finds no part.
    pub fn try_map<F, U: ?Sized>(
        this: Self,
        f: F,
    ) -> Result<AsyncPiRwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Self { whole, lock } = this;
        AsyncPiRwLockMappedWriteGuard::try_map(whole, f).map_err(|whole| Self { whole, lock })
    }

    /// The same hold, as the type that [`map`](Self::map) gives.
    pub fn into_mapped(this: Self) -> AsyncPiRwLockMappedWriteGuard<'a, T> {
        this.whole
    }

    /// Goes on as a reader, with no writer in between. Readers at the front of the line come in.
    pub fn downgrade(self) -> AsyncPiRwLockReadGuard<'a, T> {
        Self::downgrade_map(self, |data| data)
    }

    /// Finds a part of the data while nobody else has any, and then downgrades to a reader of that.
    pub fn downgrade_map<F, U: ?Sized>(this: Self, f: F) -> AsyncPiRwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        let part = NonNull::from(f(&this));
        AsyncPiRwLockReadGuard::new(this.whole.held.downgrade(), part)
    }

    /// Like [`downgrade_map`](Self::downgrade_map), but stays a writer if `f` finds no part.
    pub fn try_downgrade_map<F, U: ?Sized>(
        this: Self,
        f: F,
    ) -> Result<AsyncPiRwLockReadGuard<'a, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        let Some(part) = f(&this).map(NonNull::from) else {
            return Err(this);
        };
        let held = this.whole.held.downgrade();
        Ok(AsyncPiRwLockReadGuard::new(held, part))
    }
}

impl<T: ?Sized> OwnedAsyncPiRwLockWriteGuard<T> {
    pub(super) fn new(held: Held<Arc<AsyncPiRwLock<T>>>) -> Self {
        let data = held.lock.data();
        Self {
            whole: OwnedAsyncPiRwLockMappedWriteGuard::new(held, data),
        }
    }

    /// The lock that the guard holds.
    pub fn rwlock(this: &Self) -> &Arc<AsyncPiRwLock<T>> {
        &this.whole.held.lock
    }

    /// See [`AsyncPiRwLockReadGuard::owner_died`].
    pub fn owner_died(this: &Self) -> bool {
        this.whole.held.owner_died()
    }

    /// See [`AsyncPiRwLockReadGuard::adopt`].
    pub fn adopt(this: &mut Self) {
        this.whole.held.adopt();
    }

    /// Narrows the guard to a part of the data.
    pub fn map<F, U: ?Sized + 'static>(this: Self, f: F) -> OwnedAsyncPiRwLockMappedWriteGuard<T, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        OwnedAsyncPiRwLockMappedWriteGuard::map(this.whole, f)
    }

    /// Like [`map`](Self::map), but gives the guard back if `f` finds no part.
    pub fn try_map<F, U: ?Sized + 'static>(
        this: Self,
        f: F,
    ) -> Result<OwnedAsyncPiRwLockMappedWriteGuard<T, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        OwnedAsyncPiRwLockMappedWriteGuard::try_map(this.whole, f).map_err(|whole| Self { whole })
    }

    /// The same hold, as the type that [`map`](Self::map) gives.
    pub fn into_mapped(this: Self) -> OwnedAsyncPiRwLockMappedWriteGuard<T> {
        this.whole
    }

    /// See [`AsyncPiRwLockWriteGuard::downgrade`].
    pub fn downgrade(self) -> OwnedAsyncPiRwLockReadGuard<T> {
        OwnedAsyncPiRwLockReadGuard::whole(self.whole.held.downgrade())
    }

    /// See [`AsyncPiRwLockWriteGuard::downgrade_map`].
    pub fn downgrade_map<F, U: ?Sized + 'static>(
        this: Self,
        f: F,
    ) -> OwnedAsyncPiRwLockReadGuard<T, U>
    where
        F: FnOnce(&T) -> &U,
    {
        let part = NonNull::from(f(&this));
        OwnedAsyncPiRwLockReadGuard::new(this.whole.held.downgrade(), part)
    }

    /// See [`AsyncPiRwLockWriteGuard::try_downgrade_map`].
    pub fn try_downgrade_map<F, U: ?Sized + 'static>(
        this: Self,
        f: F,
    ) -> Result<OwnedAsyncPiRwLockReadGuard<T, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        let Some(part) = f(&this).map(NonNull::from) else {
            return Err(this);
        };
        let held = this.whole.held.downgrade();
        Ok(OwnedAsyncPiRwLockReadGuard::new(held, part))
    }
}

impl<T: ?Sized> Deref for AsyncPiRwLockWriteGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.whole
    }
}

impl<T: ?Sized> DerefMut for AsyncPiRwLockWriteGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.whole
    }
}

impl<T: ?Sized> Deref for OwnedAsyncPiRwLockWriteGuard<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.whole
    }
}

impl<T: ?Sized> DerefMut for OwnedAsyncPiRwLockWriteGuard<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.whole
    }
}

show_as_target!(AsyncPiRwLockWriteGuard<'_, T>, => T);
show_as_target!(OwnedAsyncPiRwLockWriteGuard<T>, => T);
