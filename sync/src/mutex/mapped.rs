//! The guards that give access to a part of a mutex's data.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::Arc;

use super::AsyncPiMutex;
use super::held::Held;
use crate::part::{Part, show_as_target};
use async_pi_graph::policy::RawMutex;

/// Holds an [`AsyncPiMutex`] for a part of its data. Made by
/// [`AsyncPiMutexGuard::map`](super::AsyncPiMutexGuard::map).
///
/// The part must outlive the guard's borrow of the mutex, or a second `map` could carry off a reference that
/// is in it:
///
/// ```compile_fail,E0515
/// use async_pi_sync::{AsyncPiMutex, AsyncPiMutexGuard, MappedAsyncPiMutexGuard};
///
/// fn escape(mutex: &AsyncPiMutex<()>) -> MappedAsyncPiMutexGuard<'_, u8> {
///     let mut local = 0;
///     let reference = &mut local;
///     let outer = AsyncPiMutexGuard::map(mutex.blocking_lock(), move |_| Box::leak(Box::new(reference)));
///     MappedAsyncPiMutexGuard::map(outer, |reference| &mut **reference)
/// }
/// ```
#[must_use = "the mutex unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct MappedAsyncPiMutexGuard<'a, T: ?Sized> {
    held: Held<&'a RawMutex>,
    part: Part<T>,
    /// The part has to outlive `'a`, since a further `map` leaves no other trace of its lifetimes.
    borrows: PhantomData<&'a mut T>,
}

/// Holds an [`AsyncPiMutex`] in an [`Arc`] for a part of its data. Made by
/// [`OwnedAsyncPiMutexGuard::map`](super::OwnedAsyncPiMutexGuard::map).
///
/// The part must be `'static`, or a second `map` could carry off a reference that is in it:
///
/// ```compile_fail,E0597
/// use async_pi_sync::{OwnedAsyncPiMutexGuard, OwnedMappedAsyncPiMutexGuard};
///
/// fn escape(guard: OwnedAsyncPiMutexGuard<()>) -> OwnedMappedAsyncPiMutexGuard<(), u8> {
///     let mut local = 0;
///     let reference = &mut local;
///     let outer = OwnedAsyncPiMutexGuard::map(guard, move |_| Box::leak(Box::new(reference)));
///     OwnedMappedAsyncPiMutexGuard::map(outer, |reference| &mut **reference)
/// }
/// ```
#[must_use = "the mutex unlocks as soon as the guard is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedMappedAsyncPiMutexGuard<T: ?Sized, U: ?Sized = T> {
    held: Held<Arc<AsyncPiMutex<T>>>,
    part: Part<U>,
}

impl<T: ?Sized + RefUnwindSafe> UnwindSafe for MappedAsyncPiMutexGuard<'_, T> {}

impl<'a, T: ?Sized> MappedAsyncPiMutexGuard<'a, T> {
    pub(super) fn new(held: Held<&'a RawMutex>, part: NonNull<T>) -> Self {
        Self {
            held,
            part: Part::new(part),
            borrows: PhantomData,
        }
    }

    /// See [`AsyncPiMutexGuard::owner_died`](super::AsyncPiMutexGuard::owner_died).
    pub fn owner_died(this: &Self) -> bool {
        this.held.owner_died()
    }

    /// See [`AsyncPiMutexGuard::adopt`](super::AsyncPiMutexGuard::adopt).
    pub fn adopt(this: &mut Self) {
        this.held.adopt();
    }

    /// Narrows the guard further.
    pub fn map<U, F>(mut this: Self, f: F) -> MappedAsyncPiMutexGuard<'a, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        let part = NonNull::from(f(&mut this));
        MappedAsyncPiMutexGuard::new(this.held, part)
    }

    /// Like [`map`](Self::map), but gives the guard back if `f` finds no part.
    pub fn try_map<U, F>(mut this: Self, f: F) -> Result<MappedAsyncPiMutexGuard<'a, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(part) = f(&mut this).map(NonNull::from) else {
            return Err(this);
        };
        Ok(MappedAsyncPiMutexGuard::new(this.held, part))
    }
}

impl<T: ?Sized, U: ?Sized> OwnedMappedAsyncPiMutexGuard<T, U> {
    pub(super) fn new(held: Held<Arc<AsyncPiMutex<T>>>, part: NonNull<U>) -> Self {
        Self {
            held,
            part: Part::new(part),
        }
    }

    /// See [`AsyncPiMutexGuard::owner_died`](super::AsyncPiMutexGuard::owner_died).
    pub fn owner_died(this: &Self) -> bool {
        this.held.owner_died()
    }

    /// See [`AsyncPiMutexGuard::adopt`](super::AsyncPiMutexGuard::adopt).
    pub fn adopt(this: &mut Self) {
        this.held.adopt();
    }

    /// Narrows the guard further.
    pub fn map<S, F>(mut this: Self, f: F) -> OwnedMappedAsyncPiMutexGuard<T, S>
    where
        S: ?Sized + 'static,
        F: FnOnce(&mut U) -> &mut S,
    {
        let part = NonNull::from(f(&mut this));
        OwnedMappedAsyncPiMutexGuard::new(this.held, part)
    }

    /// Like [`map`](Self::map), but gives the guard back if `f` finds no part.
    pub fn try_map<S, F>(mut this: Self, f: F) -> Result<OwnedMappedAsyncPiMutexGuard<T, S>, Self>
    where
        S: ?Sized + 'static,
        F: FnOnce(&mut U) -> Option<&mut S>,
    {
        let Some(part) = f(&mut this).map(NonNull::from) else {
            return Err(this);
        };
        Ok(OwnedMappedAsyncPiMutexGuard::new(this.held, part))
    }
}

impl<T: ?Sized> Deref for MappedAsyncPiMutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.part.get()
    }
}

impl<T: ?Sized> DerefMut for MappedAsyncPiMutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.part.get_mut()
    }
}

impl<T: ?Sized, U: ?Sized> Deref for OwnedMappedAsyncPiMutexGuard<T, U> {
    type Target = U;

    fn deref(&self) -> &U {
        self.part.get()
    }
}

impl<T: ?Sized, U: ?Sized> DerefMut for OwnedMappedAsyncPiMutexGuard<T, U> {
    fn deref_mut(&mut self) -> &mut U {
        self.part.get_mut()
    }
}

show_as_target!(MappedAsyncPiMutexGuard<'_, T>, => T);
show_as_target!(OwnedMappedAsyncPiMutexGuard<T, U>, T => U);
