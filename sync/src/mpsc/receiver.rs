//! The receiving end.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{fmt, mem};

use async_pi_graph::policy::Wakeup;
use async_pi_graph::{Blocker, budget};
use futures_core::Stream;

use super::{Shared, State, TryRecvError};

/// Receives the values of a [`channel`](super::channel()), in the order they were sent. It is also a
/// [`Stream`].
pub struct Receiver<T> {
    pub(super) shared: Arc<Shared<T>>,
}

impl<T> Receiver<T> {
    /// Waits for the next value. `None` means that the channel is empty, and closed or without senders.
    ///
    /// # Cancel safety
    ///
    /// No value is lost if the future is dropped.
    pub async fn recv(&mut self) -> Option<T> {
        poll_fn(|cx| self.poll_recv(cx)).await
    }

    /// One poll of [`recv`](Self::recv).
    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<T>> {
        budget::poll(cx.waker(), || {
            let mut wakeup = Wakeup::new(cx.waker());
            let mut state = self.shared.state.lock();
            match state.take() {
                Err(TryRecvError::Empty) => {
                    state.receiver.register(&mut wakeup);
                    Poll::Pending
                }
                taken => Poll::Ready(taken.ok()),
            }
        })
    }

    /// Takes the next value if there is one now.
    ///
    /// It never allocates, and waits for nothing but internal locks that inherit. If the other end waits
    /// on another executor or inside a combinator, it also calls that one's waker.
    #[inline]
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        self.shared.state.lock().take()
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

    /// Refuses further values, handing theirs back to the senders that wait. Those already in the
    /// channel can still be received.
    pub fn close(&mut self) {
        let mut state = self.shared.state.lock();
        state.closed = true;
        state.room.wake_all();
    }

    /// How many values are in the channel.
    pub fn len(&self) -> usize {
        self.shared.state.lock().values.len()
    }

    /// Whether there are no values in the channel.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many values the channel holds when it is full.
    pub fn max_capacity(&self) -> usize {
        self.shared.capacity
    }
}

impl<T> State<T> {
    #[inline]
    fn take(&mut self) -> Result<T, TryRecvError> {
        let can_grow = self.senders > 0 && !self.closed;
        let value = self.values.pop_front();
        value.inspect(|_| self.room.add(1)).ok_or(if can_grow {
            TryRecvError::Empty
        } else {
            TryRecvError::Disconnected
        })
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
        let unwanted = (mem::take(&mut state.values), state.receiver.close());
        drop(state);
        drop(unwanted);
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver")
            .field("capacity", &self.max_capacity())
            .finish_non_exhaustive()
    }
}
