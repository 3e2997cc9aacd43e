//! Where a task keeps its future, and then passes the result to its handle.

use std::cell::UnsafeCell;
use std::pin::Pin;
use std::sync::atomic::Ordering::{AcqRel, SeqCst};

use async_pi_kernel::shim::AtomicU8;

use super::body::{Body, BoxedBody};

const DELIVERED: u8 = 1;
const UNWANTED: u8 = 2;

/// The body belongs to whoever has the task's [`Runnable`](super::Runnable), until it is `DELIVERED`. Then
/// it is the handle's, unless that had said `UNWANTED` first.
pub struct BodyCell {
    flags: AtomicU8,
    body: UnsafeCell<Option<BoxedBody>>,
}

// SAFETY: the body is `Send`, and belongs to one thread at a time.
unsafe impl Sync for BodyCell {}

impl BodyCell {
    #[inline]
    pub fn new(body: BoxedBody) -> Self {
        Self {
            flags: AtomicU8::new(0),
            body: UnsafeCell::new(Some(body)),
        }
    }

    /// # Safety
    ///
    /// The caller must have the `Runnable`, and not call this again from `visit`.
    #[inline]
    pub unsafe fn with<R>(&self, visit: impl FnOnce(Pin<&mut dyn Body>) -> R) -> R {
        // SAFETY: the caller's promise.
        let body = unsafe { &mut *self.body.get() }.as_mut();
        visit(body.expect("a running task has its body").as_mut())
    }

    /// Leaves the result to the handle, or returns it if that is gone.
    ///
    /// # Safety
    ///
    /// The caller must be using up the task's last `Runnable`.
    #[inline]
    pub unsafe fn deliver(&self) -> Option<BoxedBody> {
        let unwanted = self.flags.fetch_or(DELIVERED, SeqCst) == UNWANTED;
        // SAFETY: the handle is gone.
        unsafe { self.take_if(unwanted) }
    }

    /// `SeqCst`, so that `is_finished` is never stale.
    #[inline]
    pub fn is_delivered(&self) -> bool {
        self.flags.load(SeqCst) & DELIVERED != 0
    }

    /// The result, if it is there.
    ///
    /// # Safety
    ///
    /// Only the task's one handle may call this, while it is borrowed mutably.
    #[inline]
    pub unsafe fn collect(&self) -> Option<BoxedBody> {
        // SAFETY: the handle exists, so it has not said `UNWANTED`.
        unsafe { self.take_if(self.is_delivered()) }
    }

    /// Like [`collect`](Self::collect), but has a later result returned to the task.
    ///
    /// # Safety
    ///
    /// Only the task's one handle may call this, as it is dropped.
    #[inline]
    pub unsafe fn abandon(&self) -> Option<BoxedBody> {
        let delivered = self.flags.fetch_or(UNWANTED, AcqRel) == DELIVERED;
        // SAFETY: the task came first, and is done with it.
        unsafe { self.take_if(delivered) }
    }

    /// # Safety
    ///
    /// `is_ours` must be true only if the body belongs to the caller.
    #[inline]
    unsafe fn take_if(&self, is_ours: bool) -> Option<BoxedBody> {
        // SAFETY: the caller's promise.
        is_ours.then(|| unsafe { self.body.get().replace(None) })?
    }
}
