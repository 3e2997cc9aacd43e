//! Passes a task's result to its handle, with one atomic step on each side.

use std::cell::UnsafeCell;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use async_pi_sync::__private::shim::AtomicU8;

use super::body::BoxedBody;

const DELIVERED: u8 = 1;
const UNWANTED: u8 = 2;

/// The result is the task's to write until it is `DELIVERED`. Then it is the handle's, unless that had
/// said `UNWANTED` first.
pub struct Outcome {
    flags: AtomicU8,
    result: UnsafeCell<Option<BoxedBody>>,
}

// SAFETY: the flags give the result, which is `Send`, to one side at a time.
unsafe impl Sync for Outcome {}

impl Outcome {
    pub fn new() -> Self {
        Self {
            flags: AtomicU8::new(0),
            result: UnsafeCell::new(None),
        }
    }

    /// Stores the result, or gives it back if nobody will ask for it.
    ///
    /// # Safety
    ///
    /// It may be called only once.
    #[inline]
    pub unsafe fn deliver(&self, result: BoxedBody) -> Option<BoxedBody> {
        // SAFETY: it is not `DELIVERED` yet.
        unsafe { self.result.get().write(Some(result)) };
        let unwanted = self.flags.swap(DELIVERED, AcqRel) == UNWANTED;
        // SAFETY: the handle is gone.
        unwanted.then(|| unsafe { self.result.get().replace(None) })?
    }

    #[inline]
    pub fn is_delivered(&self) -> bool {
        self.flags.load(Acquire) == DELIVERED
    }

    /// The result, if it is there.
    ///
    /// # Safety
    ///
    /// Only the task's one handle may call this, while it is borrowed mutably.
    #[inline]
    pub unsafe fn take(&self) -> Option<BoxedBody> {
        let delivered = self.is_delivered();
        // SAFETY: the handle exists, so it has not said `UNWANTED`.
        delivered.then(|| unsafe { self.result.get().replace(None) })?
    }

    /// Like [`take`](Self::take), but has a later result given back to the task.
    ///
    /// # Safety
    ///
    /// Only the task's one handle may call this, as it is dropped.
    #[inline]
    pub unsafe fn abandon(&self) -> Option<BoxedBody> {
        let delivered = self.flags.swap(UNWANTED, AcqRel) == DELIVERED;
        // SAFETY: the task came first, and is done with it.
        delivered.then(|| unsafe { self.result.get().replace(None) })?
    }
}
