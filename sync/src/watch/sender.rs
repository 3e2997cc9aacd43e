//! The end that changes the value.

use std::mem;
use std::sync::Arc;

use super::error::SendError;
use super::receiver::Receiver;
use super::shared::{Ref, Shared};
use crate::adoption::Adoption;
use crate::opaque_debug::opaque_debug;

/// Changes the value of a [`channel`](super::channel). Clone it for more senders.
pub struct Sender<T> {
    shared: Arc<Shared<T>>,
    adoption: Adoption,
}

impl<T> Sender<T> {
    /// Makes a channel that has no receiver yet.
    pub fn new(init: T) -> Self {
        Self {
            shared: Arc::new(Shared::new(init)),
            adoption: Adoption::none(),
        }
    }

    /// Makes the calling task or thread this sender's owner, which receivers boost while they wait for a change.
    /// A clone is not adopted.
    pub fn adopt(&self) {
        self.shared.audience.adopt(&self.adoption);
    }

    /// Replaces the value, and wakes the receivers. If there are none, it hands `value` back instead.
    pub fn send(&self, value: T) -> Result<(), SendError<T>> {
        if self.is_closed() {
            return Err(SendError(value));
        }
        self.send_replace(value);
        Ok(())
    }

    /// Replaces the value even if there are no receivers. Returns the old one.
    pub fn send_replace(&self, mut value: T) -> T {
        self.send_modify(|old| mem::swap(old, &mut value));
        value
    }

    /// Changes the value in place, even if there are no receivers. If `modify` panics, nobody is woken.
    pub fn send_modify<F>(&self, modify: F)
    where
        F: FnOnce(&mut T),
    {
        self.send_if_modified(|value| {
            modify(value);
            true
        });
    }

    /// Like [`send_modify`](Self::send_modify), but it counts as a change only if `modify` says so. Returns that.
    pub fn send_if_modified<F>(&self, modify: F) -> bool
    where
        F: FnOnce(&mut T) -> bool,
    {
        self.shared.modify(modify)
    }

    /// The value.
    pub fn borrow(&self) -> Ref<'_, T> {
        self.shared.borrow(None)
    }

    /// A new receiver, which has seen the present value.
    pub fn subscribe(&self) -> Receiver<T> {
        Receiver::new(&self.shared, self.shared.version())
    }

    /// Waits until there are no receivers. It boosts nobody.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if the future is dropped.
    pub async fn closed(&self) {
        self.shared.audience.deserted().await;
    }

    /// Whether there are no receivers.
    pub fn is_closed(&self) -> bool {
        self.receiver_count() == 0
    }

    /// How many receivers there are.
    pub fn receiver_count(&self) -> usize {
        self.shared.audience.receivers()
    }

    /// How many senders there are.
    pub fn sender_count(&self) -> usize {
        self.shared.audience.senders()
    }

    /// Whether both change one value.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }
}

impl<T: Default> Default for Sender<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.shared.audience.lock().add_sender();
        Self {
            shared: self.shared.clone(),
            adoption: Adoption::none(),
        }
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.shared.audience.lock().remove_sender();
    }
}

opaque_debug!(Sender<T>);
