//! The guards of writers that have narrowed theirs to a part of the data.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::Arc;

use super::AsyncPiRwLock;
use super::held::{Held, RawRwLock};
use crate::part::{Part, show_as_target};

/// Holds an [`AsyncPiRwLock`] for writing a part of its data. It cannot be downgraded, since the part may be
/// one that readers must not share. Made by
/// [`AsyncPiRwLockWriteGuard::map`](super::AsyncPiRwLockWriteGuard::map).
///
/// The part must outlive the guard's borrow of the lock, or a second `map` could carry off a reference that is
/// in it:
///
/// ```compile_fail,E0515
/// use async_pi_sync::{AsyncPiRwLock, AsyncPiRwLockMappedWriteGuard as Mapped, AsyncPiRwLockWriteGuard};
///
/// fn escape(lock: &AsyncPiRwLock<()>) -> Mapped<'_, u8> {
///     let mut local = 0;
///     let reference = &mut local;
///     let outer = AsyncPiRwLockWriteGuard::map(lock.blocking_write(), move |_| Box::leak(Box::new(reference)));
///     Mapped::map(outer, |reference| &mut **reference)
/// }
/// ```
#[must_use = "the lock unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct AsyncPiRwLockMappedWriteGuard<'a, T: ?Sized> {
    pub(super) held: Held<&'a RawRwLock>,
    part: Part<T>,
    /// The part has to outlive `'a`, since a further `map` leaves no other trace of its lifetimes.
    borrows: PhantomData<&'a mut T>,
}

/// Like [`AsyncPiRwLockMappedWriteGuard`], but keeps the lock alive through an [`Arc`].
///
/// The part must be `'static`, or a second `map` could carry off a reference that is in it:
///
/// ```compile_fail,E0597
/// use async_pi_sync::{OwnedAsyncPiRwLockMappedWriteGuard as Mapped, OwnedAsyncPiRwLockWriteGuard as Guard};
///
/// fn escape(guard: Guard<()>) -> Mapped<(), u8> {
///     let mut local = 0;
///     let reference = &mut local;
///     let outer = Guard::map(guard, move |_| Box::leak(Box::new(reference)));
///     Mapped::map(outer, |reference| &mut **reference)
/// }
/// ```
#[must_use = "the lock unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedAsyncPiRwLockMappedWriteGuard<T: ?Sized, U: ?Sized = T> {
    pub(super) held: Held<Arc<AsyncPiRwLock<T>>>,
    part: Part<U>,
}

impl<'a, T: ?Sized> AsyncPiRwLockMappedWriteGuard<'a, T> {
    #[inline]
    pub(super) fn new(held: Held<&'a RawRwLock>, part: NonNull<T>) -> Self {
        Self {
            held,
            part: Part::new(part),
            borrows: PhantomData,
        }
    }

    /// See [`AsyncPiRwLockReadGuard::owner_died`](super::AsyncPiRwLockReadGuard::owner_died).
    pub fn owner_died(this: &Self) -> bool {
        this.held.owner_died()
    }

    /// See [`AsyncPiRwLockReadGuard::adopt`](super::AsyncPiRwLockReadGuard::adopt).
    pub fn adopt(this: &mut Self) {
        this.held.adopt();
    }

    /// Narrows the guard further.
    pub fn map<F, U: ?Sized>(mut this: Self, f: F) -> AsyncPiRwLockMappedWriteGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        let part = NonNull::from(f(&mut this));
        AsyncPiRwLockMappedWriteGuard::new(this.held, part)
    }

    /// Like [`map`](Self::map), but gives the guard back if `f` finds no part.
    pub fn try_map<F, U: ?Sized>(
        mut this: Self,
        f: F,
    ) -> Result<AsyncPiRwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        match f(&mut this).map(NonNull::from) {
            Some(part) => Ok(AsyncPiRwLockMappedWriteGuard::new(this.held, part)),
            None => Err(this),
        }
    }
}

impl<T: ?Sized, U: ?Sized> OwnedAsyncPiRwLockMappedWriteGuard<T, U> {
    pub(super) fn new(held: Held<Arc<AsyncPiRwLock<T>>>, part: NonNull<U>) -> Self {
        Self {
            held,
            part: Part::new(part),
        }
    }

    /// The lock that the guard holds.
    pub fn rwlock(this: &Self) -> &Arc<AsyncPiRwLock<T>> {
        &this.held.lock
    }

    /// See [`AsyncPiRwLockReadGuard::owner_died`](super::AsyncPiRwLockReadGuard::owner_died).
    pub fn owner_died(this: &Self) -> bool {
        this.held.owner_died()
    }

    /// See [`AsyncPiRwLockReadGuard::adopt`](super::AsyncPiRwLockReadGuard::adopt).
    pub fn adopt(this: &mut Self) {
        this.held.adopt();
    }

    /// Narrows the guard further.
    pub fn map<F, V: ?Sized + 'static>(
        mut this: Self,
        f: F,
    ) -> OwnedAsyncPiRwLockMappedWriteGuard<T, V>
    where
        F: FnOnce(&mut U) -> &mut V,
    {
        let part = NonNull::from(f(&mut this));
        OwnedAsyncPiRwLockMappedWriteGuard::new(this.held, part)
    }

    /// Like [`map`](Self::map), but gives the guard back if `f` finds no part.
    pub fn try_map<F, V: ?Sized + 'static>(
        mut this: Self,
        f: F,
    ) -> Result<OwnedAsyncPiRwLockMappedWriteGuard<T, V>, Self>
    where
        F: FnOnce(&mut U) -> Option<&mut V>,
    {
        match f(&mut this).map(NonNull::from) {
            Some(part) => Ok(OwnedAsyncPiRwLockMappedWriteGuard::new(this.held, part)),
            None => Err(this),
        }
    }
}

impl<T: ?Sized> Deref for AsyncPiRwLockMappedWriteGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.part.get()
    }
}

impl<T: ?Sized> DerefMut for AsyncPiRwLockMappedWriteGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        self.part.get_mut()
    }
}

impl<T: ?Sized, U: ?Sized> Deref for OwnedAsyncPiRwLockMappedWriteGuard<T, U> {
    type Target = U;

    #[inline]
    fn deref(&self) -> &U {
        self.part.get()
    }
}

impl<T: ?Sized, U: ?Sized> DerefMut for OwnedAsyncPiRwLockMappedWriteGuard<T, U> {
    #[inline]
    fn deref_mut(&mut self) -> &mut U {
        self.part.get_mut()
    }
}

show_as_target!(AsyncPiRwLockMappedWriteGuard<'_, T>, => T);
show_as_target!(OwnedAsyncPiRwLockMappedWriteGuard<T, U>, T => U);
