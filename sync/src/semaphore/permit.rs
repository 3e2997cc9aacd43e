//! Permits that have been taken.

use std::ops::Deref;
use std::sync::Arc;
use std::{fmt, mem, ptr};

use async_pi_graph::policy::Ownership;

use super::AsyncPiSemaphore;

/// Some permits of an [`AsyncPiSemaphore`], which go back when this is dropped. Waiters boost its owner.
#[must_use = "the permits go back as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct AsyncPiSemaphorePermit<'a>(pub(super) Taken<&'a AsyncPiSemaphore>);

/// Like [`AsyncPiSemaphorePermit`], but keeps the semaphore alive through an [`Arc`].
#[must_use = "the permits go back as soon as this is dropped"]
#[clippy::has_significant_drop]
pub struct OwnedAsyncPiSemaphorePermit(pub(super) Taken<Arc<AsyncPiSemaphore>>);

impl<'a> AsyncPiSemaphorePermit<'a> {
    /// Takes the permits out of the semaphore for good. Nobody is boosted for them any more.
    pub fn forget(mut self) {
        self.0.count = 0;
    }

    /// Adds the permits of `other` to these. They then have the owner of these, unless these were none.
    ///
    /// # Panics
    ///
    /// If `other` is from another semaphore.
    #[track_caller]
    pub fn merge(&mut self, other: Self) {
        self.0.merge(other.0);
    }

    /// Moves `count` of the permits to a new value with the same owner, if there are as many.
    pub fn split(&mut self, count: usize) -> Option<Self> {
        self.0.split(count).map(Self)
    }

    /// How many permits these are.
    pub fn num_permits(&self) -> usize {
        self.0.count
    }

    /// The semaphore that they are from.
    pub fn semaphore(&self) -> &'a AsyncPiSemaphore {
        self.0.semaphore
    }

    /// Makes the calling task or thread the owner, which waiters boost. Call it after receiving permits from
    /// elsewhere; until then they boost the one that took them.
    pub fn adopt(&mut self) {
        self.0.adopt();
    }
}

impl OwnedAsyncPiSemaphorePermit {
    /// See [`AsyncPiSemaphorePermit::forget`].
    pub fn forget(mut self) {
        self.0.count = 0;
    }

    /// See [`AsyncPiSemaphorePermit::merge`].
    #[track_caller]
    pub fn merge(&mut self, other: Self) {
        self.0.merge(other.0);
    }

    /// See [`AsyncPiSemaphorePermit::split`].
    pub fn split(&mut self, count: usize) -> Option<Self> {
        self.0.split(count).map(Self)
    }

    /// How many permits these are.
    pub fn num_permits(&self) -> usize {
        self.0.count
    }

    /// The semaphore that they are from.
    pub fn semaphore(&self) -> &Arc<AsyncPiSemaphore> {
        &self.0.semaphore
    }

    /// See [`AsyncPiSemaphorePermit::adopt`].
    pub fn adopt(&mut self) {
        self.0.adopt();
    }
}

impl fmt::Debug for AsyncPiSemaphorePermit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.show("AsyncPiSemaphorePermit", f)
    }
}

impl fmt::Debug for OwnedAsyncPiSemaphorePermit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.show("OwnedAsyncPiSemaphorePermit", f)
    }
}

pub(super) struct Taken<S: Deref<Target = AsyncPiSemaphore>> {
    pub semaphore: S,
    pub count: usize,
    /// Nobody, while there are no permits.
    pub owner: Ownership,
}

impl<S: Deref<Target = AsyncPiSemaphore> + Clone> Taken<S> {
    #[track_caller]
    fn merge(&mut self, mut other: Self) {
        assert!(
            ptr::eq(&*self.semaphore, &*other.semaphore),
            "cannot merge permits from different semaphores"
        );
        let sum = self.count.checked_add(other.count);
        let sum = sum.expect("cannot merge more permits than a `usize` counts");
        if self.count == 0 {
            mem::swap(&mut self.owner, &mut other.owner);
        }
        (self.count, other.count) = (sum, 0);
    }

    fn split(&mut self, count: usize) -> Option<Self> {
        self.count = self.count.checked_sub(count)?;
        let owner = match (count, self.count) {
            (0, _) => Ownership::NOBODY,
            (_, 0) => mem::replace(&mut self.owner, Ownership::NOBODY),
            _ => self.semaphore.raw.duplicate(&self.owner),
        };
        Some(Self {
            semaphore: self.semaphore.clone(),
            count,
            owner,
        })
    }

    fn adopt(&mut self) {
        if self.count != 0 {
            self.semaphore.raw.adopt(&mut self.owner);
        }
    }

    fn show(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct(name)
            .field("permits", &self.count)
            .finish_non_exhaustive()
    }
}

impl<S: Deref<Target = AsyncPiSemaphore>> Drop for Taken<S> {
    #[inline]
    fn drop(&mut self) {
        let owner = mem::replace(&mut self.owner, Ownership::NOBODY);
        self.semaphore.raw.release(self.count, owner);
    }
}
