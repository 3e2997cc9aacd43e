//! The sending end.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::error::SendError;
use super::receiver::Receiver;
use super::ring::Ring;
use crate::adoption::Adoption;
use crate::opaque_debug::opaque_debug;

/// Sends values to all the receivers of a [`channel`](super::channel). Clone it for more senders.
pub struct Sender<T> {
    ring: Arc<Ring<T>>,
    adoption: Adoption,
}

impl<T> Sender<T> {
    /// Makes a [`channel`](super::channel) that has no receiver yet. It panics where that does.
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        Self {
            ring: Arc::new(Ring::new(capacity)),
            adoption: Adoption::none(),
        }
    }

    fn another(ring: &Arc<Ring<T>>) -> Option<Self> {
        let is_added = ring.audience.lock().add_sender();
        is_added.then(|| Self {
            ring: ring.clone(),
            adoption: Adoption::none(),
        })
    }

    /// Makes the calling task or thread this sender's owner, which receivers boost while they wait for a value.
    /// A clone is not adopted.
    pub fn adopt(&self) {
        self.ring.audience.adopt(&self.adoption);
    }

    /// Sends a value, and returns how many receivers there are. If there are none, it hands the value back.
    pub fn send(&self, value: T) -> Result<usize, SendError<T>> {
        self.ring.push(value).map_err(SendError)
    }

    /// A new receiver, for the values that are sent from now on.
    pub fn subscribe(&self) -> Receiver<T> {
        Receiver::new(&self.ring)
    }

    /// Waits until there are no receivers. It boosts nobody.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if the future is dropped.
    pub async fn closed(&self) {
        self.ring.audience.deserted().await;
    }

    /// How many values are kept because some receiver has not had them.
    pub fn len(&self) -> usize {
        // The last receiver may still be dropping its values.
        if self.receiver_count() == 0 {
            0
        } else {
            self.ring.unread()
        }
    }

    /// Whether every receiver has had every value.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many receivers there are.
    pub fn receiver_count(&self) -> usize {
        self.ring.audience.receivers()
    }

    /// Whether both send into one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.ring, &other.ring)
    }

    /// A sender that does not keep the channel open.
    #[must_use = "this sender stays as it is"]
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender::new(&self.ring)
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.ring.audience.senders()
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.ring.weak_senders.load(Relaxed)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self::another(&self.ring).expect("this sender keeps the channel open")
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.ring.audience.lock().remove_sender();
    }
}

/// Gives a [`Sender`] for as long as there is another.
pub struct WeakSender<T>(Arc<Ring<T>>);

impl<T> WeakSender<T> {
    fn new(ring: &Arc<Ring<T>>) -> Self {
        ring.weak_senders.fetch_add(1, Relaxed);
        Self(ring.clone())
    }

    /// A sender, which is not adopted, unless all have been dropped.
    #[must_use]
    pub fn upgrade(&self) -> Option<Sender<T>> {
        Sender::another(&self.0)
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.0.audience.senders()
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.0.weak_senders.load(Relaxed)
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        Self::new(&self.0)
    }
}

impl<T> Drop for WeakSender<T> {
    fn drop(&mut self) {
        self.0.weak_senders.fetch_sub(1, Relaxed);
    }
}

opaque_debug!(Sender<T>, WeakSender<T>);
