//! The receiving end.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{fmt, iter, mem};

use async_pi_graph::Blocker;
use async_pi_graph::policy::{Permit, WakerSlot, make_room};
use async_pi_kernel::Priority;
use futures_core::Stream;

use super::error::TryRecvError;
use super::queue::Queue;
use super::shared::{Shared, State};
use crate::adoption::adopter;

/// How many values are moved before others may have the lock.
const BATCH: usize = 64;

/// Receives the values of a [`channel`](super::channel()), in the order they were sent. It is also a
/// [`Stream`].
pub struct Receiver<T> {
    pub(super) shared: Arc<Shared<T>>,
}

impl<T> Receiver<T> {
    /// Makes the calling task or thread the receiver's owner, which senders boost while they wait for room.
    ///
    /// That lasts until the receiver is dropped or adopted by another, or its owner ends.
    pub fn adopt(&self) {
        let id = adopter();
        let state = &mut *self.shared.state.lock();
        state.room.adopt(&mut state.adoption, id);
    }

    /// Lends `priority` to the owners of the [adopted](super::Sender::adopt) senders, while fewer than `mark`
    /// values are in the channel. It is for a receiver that cannot wait, such as an audio callback.
    ///
    /// Each call replaces the last, so a mark of 0 turns it off. Closing the channel does too.
    ///
    /// ```
    /// use async_pi_sync::{Priority, mpsc};
    ///
    /// let (decoded, mut to_play) = mpsc::channel::<[f32; 256]>(16);
    /// to_play.boost_below(4, Priority::realtime(60));
    /// // The decoder calls `decoded.adopt()`, and the callback `to_play.try_recv()`.
    /// ```
    ///
    /// # Panics
    ///
    /// If `mark` is above the capacity, so that the loan could never end.
    #[track_caller]
    pub fn boost_below(&self, mark: usize, priority: Priority) {
        self.boost_between(mark, mark, priority);
    }

    /// Like [`boost_below`](Self::boost_below), but a loan that began below `low` lasts until the channel holds
    /// `high` values. The senders then change lanes once for each refill, not once for each value.
    ///
    /// # Panics
    ///
    /// If `high` is below `low`, or above the capacity.
    #[track_caller]
    pub fn boost_between(&self, low: usize, high: usize, priority: Priority) {
        let capacity = self.max_capacity();
        assert!(
            low <= high,
            "the low mark, {low}, is above the high mark, {high}"
        );
        assert!(
            high <= capacity,
            "a mark of {high} is above the channel's capacity of {capacity}, so the boost would never end"
        );
        make_room();
        if let Ok(state) = self.shared.lock_open().as_deref_mut() {
            let (len, senders) = (state.values.len(), state.receiver.owners());
            state.low_water.set(low, high, priority, len, senders);
        }
    }

    /// Waits for the next value. `None` means that the channel is empty, and that no more can come: it has
    /// no senders, or is closed and has no permits.
    ///
    /// # Cancel safety
    ///
    /// No value is lost if the future is dropped, and its boost is taken back.
    pub async fn recv(&mut self) -> Option<T> {
        let shared = &*self.shared;
        WakerSlot::wait(&shared.state, slot, |state| next(shared, state)).await
    }

    /// One poll of [`recv`](Self::recv). Its boost lasts until the task ends a poll without calling it again.
    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let shared = &*self.shared;
        WakerSlot::poll(&shared.state, cx.waker(), slot, |state| next(shared, state))
    }

    /// Takes the next value if there is one now.
    ///
    /// It never allocates, and waits for nothing but internal locks that inherit. If the other end waits
    /// on another executor or inside a combinator, it also calls that one's waker.
    #[inline]
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        match next(&self.shared, &mut self.shared.state.lock()) {
            Poll::Ready(value) => value.ok_or(TryRecvError::Disconnected),
            Poll::Pending => Err(TryRecvError::Empty),
        }
    }

    /// Waits for the next value from a thread.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_recv(&mut self) -> Option<T> {
        Blocker::wait("blocking_recv", self.recv())
    }

    /// Waits for a value, and appends up to `limit` to `buffer`. Returns how many: 0 only if `limit` is, or
    /// where [`recv`](Self::recv) gives `None`.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, no value was taken.
    pub async fn recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> usize {
        let shared = &*self.shared;
        let count = WakerSlot::wait(&shared.state, slot, |state| count(shared, state, limit)).await;
        self.move_into(buffer, count)
    }

    /// One poll of [`recv_many`](Self::recv_many).
    pub fn poll_recv_many(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut Vec<T>,
        limit: usize,
    ) -> Poll<usize> {
        let shared = &*self.shared;
        WakerSlot::poll(&shared.state, cx.waker(), slot, |state| {
            count(shared, state, limit)
        })
        .map(|count| self.move_into(buffer, count))
    }

    /// [`recv_many`](Self::recv_many) for a thread. It panics where [`blocking_recv`](Self::blocking_recv) does.
    #[track_caller]
    pub fn blocking_recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> usize {
        Blocker::wait("blocking_recv_many", self.recv_many(buffer, limit))
    }

    /// Takes `count` values that are there, and returns that number.
    fn move_into(&self, buffer: &mut Vec<T>, count: usize) -> usize {
        buffer.reserve(count);
        for start in (0..count).step_by(BATCH) {
            let (mut state, batch) = (self.shared.state.lock(), BATCH.min(count - start));
            buffer.extend(iter::from_fn(|| state.values.pop()).take(batch));
            state.vacate(batch);
        }
        count
    }

    /// Refuses further values, handing theirs back to the senders that wait. Those already in the
    /// channel can still be received, and so can those for which there is a permit.
    pub fn close(&mut self) {
        self.shared.close();
    }

    /// Whether the channel has been closed, or has no senders.
    pub fn is_closed(&self) -> bool {
        self.shared.is_closed() || self.sender_strong_count() == 0
    }

    /// How many values are in the channel.
    pub fn len(&self) -> usize {
        self.shared.state.lock().values.len()
    }

    /// Whether there are no values in the channel.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many more values fit now. Room that is reserved or promised does not count.
    pub fn capacity(&self) -> usize {
        self.shared.state.lock().room.available()
    }

    /// How many values the channel holds when it is full.
    pub fn max_capacity(&self) -> usize {
        self.shared.capacity
    }

    /// How many senders there are.
    pub fn sender_strong_count(&self) -> usize {
        self.shared.state.lock().senders
    }

    /// How many weak senders there are.
    pub fn sender_weak_count(&self) -> usize {
        self.shared.state.lock().weak_senders
    }
}

fn slot<T>(state: &mut State<T>) -> &mut WakerSlot {
    &mut state.receiver
}

#[inline]
fn next<T>(shared: &Shared<T>, state: &mut State<T>) -> Poll<Option<T>> {
    match state.values.pop() {
        Some(value) => {
            state.vacate(1);
            Poll::Ready(Some(value))
        }
        None if shared.is_finished(state) => Poll::Ready(None),
        None => Poll::Pending,
    }
}

/// How many of `limit` values can be taken, unless it is better to wait.
fn count<T>(shared: &Shared<T>, state: &State<T>, limit: usize) -> Poll<usize> {
    match state.values.len() {
        0 if limit != 0 && !shared.is_finished(state) => Poll::Pending,
        len => Poll::Ready(len.min(limit)),
    }
}

impl<T> Stream for Receiver<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        self.get_mut().poll_recv(cx)
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.close();
        let mut state = self.shared.state.lock();
        state.has_receiver = false;
        let (values, adoption) = (
            mem::replace(&mut state.values, Queue::new()),
            mem::replace(&mut state.adoption, Permit::UNOWNED),
        );
        state.room.give_back(values.len(), adoption);
        let alarm = state.receiver.close();
        drop(state);
        drop((values, alarm));
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver")
            .field("capacity", &self.max_capacity())
            .finish_non_exhaustive()
    }
}
