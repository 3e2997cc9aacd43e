//! The guards of readers.

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use super::AsyncPiRwLock;
use super::held::{Held, RawRwLock};
use crate::part::{SharedPart, show_as_target};

/// Holds an [`AsyncPiRwLock`] for reading, and unlocks it when dropped. It may be kept across an await.
///
/// Its functions are associated ones, so that they hide no method of `T`. What it is mapped to must outlive
/// its borrow of the lock, or a second `map` could carry off a reference that is in it:
///
/// ```compile_fail,E0515
/// use async_pi_sync::{AsyncPiRwLock, AsyncPiRwLockReadGuard as Guard};
///
/// fn escape(lock: &AsyncPiRwLock<()>) -> Guard<'_, u8> {
///     let local = 0;
///     let reference = &local;
///     let outer = Guard::map(lock.blocking_read(), move |_| Box::leak(Box::new(reference)));
///     Guard::map(outer, |reference| &**reference)
/// }
/// ```
#[must_use = "the lock unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct AsyncPiRwLockReadGuard<'a, T: ?Sized> {
    held: Held<&'a RawRwLock>,
    part: SharedPart<T>,
    /// The part has to outlive `'a`, since a further `map` leaves no other trace of its lifetimes.
    borrows: PhantomData<&'a T>,
}

/// Like [`AsyncPiRwLockReadGuard`], but keeps the lock alive through an [`Arc`].
///
/// What it is mapped to must be `'static`, or a second `map` could carry off a reference that is in it:
///
/// ```compile_fail,E0597
/// use async_pi_sync::OwnedAsyncPiRwLockReadGuard as Guard;
///
/// fn escape(guard: Guard<()>) -> Guard<(), u8> {
///     let local = 0;
///     let reference = &local;
///     let outer = Guard::map(guard, move |_| Box::leak(Box::new(reference)));
///     Guard::map(outer, |reference| &**reference)
/// }
/// ```
///
/// For the same reason it stays so:
///
/// ```compile_fail
/// use async_pi_sync::OwnedAsyncPiRwLockReadGuard as Guard;
///
/// fn shorten<'a>(guard: Guard<(), &'static u8>) -> Guard<(), &'a u8> {
///     guard
/// }
/// ```
#[must_use = "the lock unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedAsyncPiRwLockReadGuard<T: ?Sized, U: ?Sized = T> {
    held: Held<Arc<AsyncPiRwLock<T>>>,
    part: SharedPart<U>,
    invariant: PhantomData<fn(&U) -> &U>,
}

impl<'a, T: ?Sized> AsyncPiRwLockReadGuard<'a, T> {
    #[inline]
    pub(super) fn new(held: Held<&'a RawRwLock>, part: NonNull<T>) -> Self {
        Self {
            held,
            part: SharedPart::new(part),
            borrows: PhantomData,
        }
    }

    /// Whether the last writer's guard was dropped by a panic or an abort, so that the data may be half
    /// updated. Every reader is told, and so is the next writer, which can mend it.
    pub fn owner_died(this: &Self) -> bool {
        this.held.owner_died()
    }

    /// Makes the calling task or thread the owner, which waiters boost. Call it after receiving a guard from
    /// elsewhere; until then they boost the one that locked.
    pub fn adopt(this: &mut Self) {
        this.held.adopt();
    }

    /// Narrows the guard to a part of the data.
    pub fn map<F, U: ?Sized>(this: Self, f: F) -> AsyncPiRwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        let part = NonNull::from(f(&this));
        AsyncPiRwLockReadGuard::new(this.held, part)
    }

    /// Like [`map`](Self::map), but gives the guard back if `f` finds no part.
    pub fn try_map<F, U: ?Sized>(this: Self, f: F) -> Result<AsyncPiRwLockReadGuard<'a, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        match f(&this).map(NonNull::from) {
            Some(part) => Ok(AsyncPiRwLockReadGuard::new(this.held, part)),
            None => Err(this),
        }
    }
}

impl<T: ?Sized> OwnedAsyncPiRwLockReadGuard<T> {
    pub(super) fn whole(held: Held<Arc<AsyncPiRwLock<T>>>) -> Self {
        let data = held.lock.data();
        Self::new(held, data)
    }
}

impl<T: ?Sized, U: ?Sized> OwnedAsyncPiRwLockReadGuard<T, U> {
    pub(super) fn new(held: Held<Arc<AsyncPiRwLock<T>>>, part: NonNull<U>) -> Self {
        Self {
            held,
            part: SharedPart::new(part),
            invariant: PhantomData,
        }
    }

    /// The lock that the guard holds.
    pub fn rwlock(this: &Self) -> &Arc<AsyncPiRwLock<T>> {
        &this.held.lock
    }

    /// See [`AsyncPiRwLockReadGuard::owner_died`].
    pub fn owner_died(this: &Self) -> bool {
        this.held.owner_died()
    }

    /// See [`AsyncPiRwLockReadGuard::adopt`].
    pub fn adopt(this: &mut Self) {
        this.held.adopt();
    }

    /// Narrows the guard to a part of the data.
    pub fn map<F, V: ?Sized + 'static>(this: Self, f: F) -> OwnedAsyncPiRwLockReadGuard<T, V>
    where
        F: FnOnce(&U) -> &V,
    {
        let part = NonNull::from(f(&this));
        OwnedAsyncPiRwLockReadGuard::new(this.held, part)
    }

    /// Like [`map`](Self::map), but gives the guard back if `f` finds no part.
    pub fn try_map<F, V: ?Sized + 'static>(
        this: Self,
        f: F,
    ) -> Result<OwnedAsyncPiRwLockReadGuard<T, V>, Self>
    where
        F: FnOnce(&U) -> Option<&V>,
    {
        match f(&this).map(NonNull::from) {
            Some(part) => Ok(OwnedAsyncPiRwLockReadGuard::new(this.held, part)),
            None => Err(this),
        }
    }
}

impl<T: ?Sized> Deref for AsyncPiRwLockReadGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.part.get()
    }
}

impl<T: ?Sized, U: ?Sized> Deref for OwnedAsyncPiRwLockReadGuard<T, U> {
    type Target = U;

    #[inline]
    fn deref(&self) -> &U {
        self.part.get()
    }
}

show_as_target!(AsyncPiRwLockReadGuard<'_, T>, => T);
show_as_target!(OwnedAsyncPiRwLockReadGuard<T, U>, T => U);
