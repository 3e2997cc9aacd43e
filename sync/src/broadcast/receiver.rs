//! The receiving end.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_pi_graph::Blocker;

use super::error::{RecvError, TryRecvError};
use super::ring::Ring;
use crate::opaque_debug::opaque_debug;

/// Receives a clone of each value that is sent into a [`channel`](super::channel) while it exists.
pub struct Receiver<T> {
    ring: Arc<Ring<T>>,
    /// The number of its next value.
    next: u64,
}

impl<T> Receiver<T> {
    pub(super) fn new(ring: &Arc<Ring<T>>) -> Self {
        let audience = ring.audience.lock();
        audience.add_receiver();
        Self {
            ring: ring.clone(),
            next: ring.end(),
        }
    }

    /// Changes no priority, because senders never wait for room. Every end of every channel has this method.
    pub fn adopt(&self) {}

    /// How many values it has yet to receive, those that it has missed included.
    pub fn len(&self) -> usize {
        usize::try_from(self.ring.end() - self.next).unwrap_or(usize::MAX)
    }

    /// Whether it has had every value.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether there are no senders.
    pub fn is_closed(&self) -> bool {
        self.sender_strong_count() == 0
    }

    /// Whether both receive from one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.ring, &other.ring)
    }

    /// How many senders there are.
    pub fn sender_strong_count(&self) -> usize {
        self.ring.audience.senders()
    }

    /// How many weak senders there are.
    pub fn sender_weak_count(&self) -> usize {
        self.ring.weak_senders.load(Relaxed)
    }
}

impl<T: Clone> Receiver<T> {
    /// Waits for the next value.
    ///
    /// # Cancel safety
    ///
    /// No value is lost if the future is dropped, and its boost is taken back.
    pub async fn recv(&mut self) -> Result<T, RecvError> {
        self.ring.audience.news(|| !self.is_empty()).await;
        if self.is_empty() {
            return Err(RecvError::Closed);
        }
        self.take().map_err(RecvError::Lagged)
    }

    /// Takes the next value if there is one now.
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        // In this order, so that the last sender's last value is not missed.
        match (self.is_closed(), self.is_empty()) {
            (true, true) => Err(TryRecvError::Closed),
            (false, true) => Err(TryRecvError::Empty),
            (_, false) => self.take().map_err(TryRecvError::Lagged),
        }
    }

    /// Waits for the next value from a thread.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_recv(&mut self) -> Result<T, RecvError> {
        Blocker::wait("blocking_recv", self.recv())
    }

    /// Another receiver, for the values that are sent from now on.
    pub fn resubscribe(&self) -> Self {
        Self::new(&self.ring)
    }

    /// The next value, which has been sent, or how many it has missed.
    #[inline]
    fn take(&mut self) -> Result<T, u64> {
        self.ring.audience.let_sender_finish();
        let Some(reading) = self.ring.read(self.next) else {
            let start = self.ring.start();
            return Err(start - mem::replace(&mut self.next, start));
        };
        self.next += 1;
        Ok(reading.value().clone())
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        let audience = self.ring.audience.lock();
        audience.remove_receiver();
        let unread = self.next.max(self.ring.start())..self.ring.end();
        drop(audience);
        unread.for_each(|number| drop(self.ring.read(number)));
    }
}

opaque_debug!(Receiver<T>);
