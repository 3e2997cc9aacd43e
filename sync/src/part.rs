//! What a guard keeps of the data that it has locked.

use std::marker::PhantomData;
use std::ptr::NonNull;

/// A `&mut T` into locked data, whose lifetime is that of the hold beside it.
pub struct Part<T: ?Sized>(NonNull<T>, PhantomData<*mut T>);

// SAFETY: it is a `&mut T`.
unsafe impl<T: ?Sized + Send> Send for Part<T> {}
// SAFETY: it is a `&mut T`.
unsafe impl<T: ?Sized + Sync> Sync for Part<T> {}

impl<T: ?Sized> Part<T> {
    /// Only for a guard whose hold gives it `part` alone.
    #[inline]
    pub fn new(part: NonNull<T>) -> Self {
        Self(part, PhantomData)
    }

    #[inline]
    pub fn get(&self) -> &T {
        // SAFETY: it points into the data, and the guard that has it holds the lock.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: as in `get`, and that guard is borrowed mutably.
        unsafe { self.0.as_mut() }
    }
}

/// Like [`Part`], a `&T`.
pub struct SharedPart<T: ?Sized>(NonNull<T>);

// SAFETY: it is a `&T`.
unsafe impl<T: ?Sized + Sync> Send for SharedPart<T> {}
// SAFETY: it is a `&T`.
unsafe impl<T: ?Sized + Sync> Sync for SharedPart<T> {}

impl<T: ?Sized> SharedPart<T> {
    /// Only for a guard whose hold keeps writers from `part`.
    #[inline]
    pub fn new(part: NonNull<T>) -> Self {
        Self(part)
    }

    #[inline]
    pub fn get(&self) -> &T {
        // SAFETY: it points into the data, and the guard that has it holds the lock.
        unsafe { self.0.as_ref() }
    }
}

/// Has a guard show as the value behind it, which is its last type parameter.
macro_rules! show_as_target {
    ($guard:ty, $($whole:ident)? => $target:ident) => {
        impl<$($whole: ?Sized,)? $target: ?Sized + std::fmt::Debug> std::fmt::Debug for $guard {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                $target::fmt(self, f)
            }
        }

        impl<$($whole: ?Sized,)? $target: ?Sized + std::fmt::Display> std::fmt::Display for $guard {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                $target::fmt(self, f)
            }
        }
    };
}

pub(crate) use show_as_target;
