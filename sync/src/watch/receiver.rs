//! The end that watches.

use std::sync::Arc;

use async_pi_graph::Blocker;

use super::error::RecvError;
use super::shared::{Ref, Shared};
use crate::opaque_debug::opaque_debug;

/// Reads the value of a [`channel`](super::channel), and knows whether it has seen it. A clone has seen the same.
pub struct Receiver<T> {
    shared: Arc<Shared<T>>,
    seen: u64,
}

impl<T> Receiver<T> {
    pub(super) fn new(shared: &Arc<Shared<T>>, seen: u64) -> Self {
        shared.audience.lock().add_receiver();
        Self {
            shared: shared.clone(),
            seen,
        }
    }

    /// Changes no priority, because senders never wait for room. Every end of every channel has this method.
    pub fn adopt(&self) {}

    /// The value. It is not marked as seen.
    pub fn borrow(&self) -> Ref<'_, T> {
        self.shared.borrow(Some(&mut { self.seen }))
    }

    /// The value, which is marked as seen.
    pub fn borrow_and_update(&mut self) -> Ref<'_, T> {
        self.shared.borrow(Some(&mut self.seen))
    }

    /// Waits for a value that it has not seen, and marks that as seen. Fails if there is none and no sender.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing was marked, and its boost is taken back.
    pub async fn changed(&mut self) -> Result<(), RecvError> {
        let (shared, seen) = (&*self.shared, self.seen);
        shared.audience.news(|| shared.version() != seen).await;
        self.mark_unchanged();
        if self.seen == seen {
            Err(RecvError(()))
        } else {
            Ok(())
        }
    }

    /// [`changed`](Self::changed) for a thread.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_changed(&mut self) -> Result<(), RecvError> {
        Blocker::wait("blocking_changed", self.changed())
    }

    /// Waits until `f` accepts the value, and marks that as seen. It is asked about the present one first, and
    /// may miss some that are soon replaced. Fails if it has refused the last that there will be.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, only values that `f` refused were marked.
    pub async fn wait_for(
        &mut self,
        mut f: impl FnMut(&T) -> bool,
    ) -> Result<Ref<'_, T>, RecvError> {
        let (shared, mut refused) = (&*self.shared, None);
        loop {
            shared
                .audience
                .news(|| refused != Some(shared.version()))
                .await;
            if refused == Some(shared.version()) {
                return Err(RecvError(()));
            }
            let value = shared.borrow(Some(&mut self.seen));
            if f(&value) {
                return Ok(value);
            }
            refused = Some(self.seen);
        }
    }

    /// [`wait_for`](Self::wait_for) for a thread. It panics where [`blocking_changed`](Self::blocking_changed) does.
    #[track_caller]
    pub fn blocking_wait_for(
        &mut self,
        f: impl FnMut(&T) -> bool,
    ) -> Result<Ref<'_, T>, RecvError> {
        Blocker::wait("blocking_wait_for", self.wait_for(f))
    }

    /// Whether there is a value that it has not seen. Fails if there is no sender, whether or not.
    pub fn has_changed(&self) -> Result<bool, RecvError> {
        if self.is_closed() {
            Err(RecvError(()))
        } else {
            Ok(self.shared.version() != self.seen)
        }
    }

    /// Marks the value as not seen.
    pub fn mark_changed(&mut self) {
        self.seen = self.seen.wrapping_sub(1);
    }

    /// Marks the value as seen.
    pub fn mark_unchanged(&mut self) {
        self.seen = self.shared.version();
    }

    /// Whether there are no senders.
    pub fn is_closed(&self) -> bool {
        self.shared.audience.senders() == 0
    }

    /// Whether both watch one value.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        Self::new(&self.shared, self.seen)
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.shared.audience.lock().remove_receiver();
    }
}

opaque_debug!(Receiver<T>);
