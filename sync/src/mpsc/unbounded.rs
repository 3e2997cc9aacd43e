//! The ends of a channel whose capacity is never reached, and whose memory comes as it is needed.

use std::pin::Pin;
use std::task::{Context, Poll};

use async_pi_kernel::Priority;
use futures_core::Stream;

use super::error::{SendError, TryRecvError};
use super::queue::Queue;
use super::receiver::Receiver;
use super::sender::{Sender, WeakSender};
use crate::opaque_debug::opaque_debug;

/// Sends values into an [`unbounded_channel`](super::unbounded_channel). Clone it for more senders.
pub struct UnboundedSender<T>(pub(super) Sender<T>);

impl<T> UnboundedSender<T> {
    /// See [`Sender::adopt`].
    pub fn adopt(&self) {
        self.0.adopt();
    }

    /// Sends a value without waiting. Hands it back if the receiver is closed or dropped.
    #[inline]
    pub fn send(&self, value: T) -> Result<(), SendError<T>> {
        let mut block = None;
        loop {
            let Ok(mut state) = self.0.shared.lock_open() else {
                return Err(SendError(value));
            };
            if let Some(block) = &mut block {
                state.values.add_spares(block);
            }
            if state.values.has_room() {
                state.room.take_free(1, None);
                state.push(value);
                let surplus = state.values.take_surplus();
                drop(state);
                drop(surplus);
                return Ok(());
            }
            let len = state.values.len();
            drop(state);
            block = Some(Queue::new_block(len));
        }
    }

    /// See [`Sender::closed`], which is as safe to cancel.
    pub async fn closed(&self) {
        self.0.closed().await;
    }

    /// Whether the receiver is closed or dropped.
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// Whether both send into one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        self.0.same_channel(&other.0)
    }

    /// A sender that does not keep the channel open.
    #[must_use = "this sender stays as it is"]
    pub fn downgrade(&self) -> WeakUnboundedSender<T> {
        WeakUnboundedSender(self.0.downgrade())
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.0.strong_count()
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.0.weak_count()
    }
}

/// Gives an [`UnboundedSender`] for as long as there is another.
pub struct WeakUnboundedSender<T>(WeakSender<T>);

impl<T> WeakUnboundedSender<T> {
    /// A sender, which is not adopted, unless all have been dropped.
    pub fn upgrade(&self) -> Option<UnboundedSender<T>> {
        self.0.upgrade().map(UnboundedSender)
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.0.strong_count()
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.0.weak_count()
    }
}

/// Receives the values of an [`unbounded_channel`](super::unbounded_channel), in the order they were sent. It is
/// also a [`Stream`].
pub struct UnboundedReceiver<T>(pub(super) Receiver<T>);

impl<T> UnboundedReceiver<T> {
    /// See [`Receiver::adopt`]. These senders never wait for room, so it brings no boost.
    pub fn adopt(&self) {
        self.0.adopt();
    }

    /// See [`Receiver::boost_below`].
    pub fn boost_below(&self, mark: usize, priority: Priority) {
        self.0.boost_below(mark, priority);
    }

    /// See [`Receiver::boost_between`].
    #[track_caller]
    pub fn boost_between(&self, low: usize, high: usize, priority: Priority) {
        self.0.boost_between(low, high, priority);
    }

    /// See [`Receiver::recv`], which is as safe to cancel.
    pub async fn recv(&mut self) -> Option<T> {
        self.0.recv().await
    }

    /// See [`Receiver::poll_recv`].
    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<T>> {
        self.0.poll_recv(cx)
    }

    /// See [`Receiver::try_recv`].
    #[inline]
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        self.0.try_recv()
    }

    /// See [`Receiver::blocking_recv`].
    #[track_caller]
    pub fn blocking_recv(&mut self) -> Option<T> {
        self.0.blocking_recv()
    }

    /// See [`Receiver::recv_many`], which is as safe to cancel.
    pub async fn recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> usize {
        self.0.recv_many(buffer, limit).await
    }

    /// See [`Receiver::poll_recv_many`].
    pub fn poll_recv_many(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut Vec<T>,
        limit: usize,
    ) -> Poll<usize> {
        self.0.poll_recv_many(cx, buffer, limit)
    }

    /// See [`Receiver::blocking_recv_many`].
    #[track_caller]
    pub fn blocking_recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> usize {
        self.0.blocking_recv_many(buffer, limit)
    }

    /// Refuses further values. Those already in the channel can still be received.
    pub fn close(&mut self) {
        self.0.close();
    }

    /// Whether the channel has been closed, or has no senders.
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// How many values are in the channel.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no values in the channel.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many senders there are.
    pub fn sender_strong_count(&self) -> usize {
        self.0.sender_strong_count()
    }

    /// How many weak senders there are.
    pub fn sender_weak_count(&self) -> usize {
        self.0.sender_weak_count()
    }
}

impl<T> Stream for UnboundedReceiver<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        self.get_mut().poll_recv(cx)
    }
}

impl<T> Clone for UnboundedSender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Clone for WeakUnboundedSender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

opaque_debug!(
    UnboundedSender<T>,
    WeakUnboundedSender<T>,
    UnboundedReceiver<T>
);
