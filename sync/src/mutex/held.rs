//! The part that all guards share: it unlocks when dropped.

use std::ops::Deref;

use super::AsyncPiMutex;
use async_pi_graph::policy::{Acquired, RawMutex};

/// A reference to a mutex, of any kind.
pub trait Reference {
    fn raw(&self) -> &RawMutex;
}

impl Reference for &RawMutex {
    #[inline]
    fn raw(&self) -> &RawMutex {
        self
    }
}

impl<T: ?Sized> Reference for &AsyncPiMutex<T> {
    #[inline]
    fn raw(&self) -> &RawMutex {
        &self.raw
    }
}

impl<T: ?Sized> Reference for std::sync::Arc<AsyncPiMutex<T>> {
    #[inline]
    fn raw(&self) -> &RawMutex {
        &self.deref().raw
    }
}

/// A locked mutex.
pub struct Held<M: Reference> {
    pub mutex: M,
    /// `None` only while a condvar has the guard, and has unlocked.
    hold: Option<Acquired>,
}

impl<M: Reference> Held<M> {
    #[inline]
    pub fn new(mutex: M, hold: Acquired) -> Self {
        Self {
            mutex,
            hold: Some(hold),
        }
    }

    pub fn owner_died(&self) -> bool {
        self.hold.as_ref().is_some_and(Acquired::owner_died)
    }

    pub fn adopt(&mut self) {
        if let Some(hold) = &mut self.hold {
            self.mutex.raw().adopt(hold);
        }
    }

    pub fn parts(&mut self) -> (&RawMutex, &mut Option<Acquired>) {
        (self.mutex.raw(), &mut self.hold)
    }
}

impl<'a, T: ?Sized> Held<&'a AsyncPiMutex<T>> {
    /// The same hold, without the type of the data.
    pub fn erase(mut self) -> Held<&'a RawMutex> {
        Held {
            mutex: &self.mutex.raw,
            hold: self.hold.take(),
        }
    }
}

impl<M: Reference> Drop for Held<M> {
    #[inline]
    fn drop(&mut self) {
        if let Some(hold) = &self.hold {
            self.mutex.raw().unlock(hold);
        }
    }
}
