//! The receiving end.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use futures_core::Stream;

use super::{Shared, State, TryRecvError};
use async_pi_graph::blocking;
use async_pi_graph::budget;
use async_pi_graph::graph::Listener;
use async_pi_kernel::Guard;

/// Receives the values of a [`channel`](super::channel()), in the order they were sent. It is also a
/// [`Stream`].
pub struct Receiver<T> {
    pub(super) shared: Arc<Shared<T>>,
    pub(super) listener: Listener,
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
        ready!(budget::check(cx.waker()));
        budget::spend();
        let mut state = self.shared.state.lock();
        // Declared here to be dropped after the lock is released.
        let mut _old_alarm = None;
        if state.values.is_empty() && state.can_grow() {
            if !state
                .alarm
                .as_ref()
                .is_some_and(|alarm| alarm.serves(cx.waker()))
            {
                drop(state);
                let alarm = self.listener.alarm(cx.waker());
                state = self.shared.state.lock();
                _old_alarm = state.alarm.replace(alarm);
            }
            state.listening = state.values.is_empty();
        }
        match self.shared.take(state) {
            Ok(value) => Poll::Ready(Some(value)),
            Err(TryRecvError::Disconnected) => Poll::Ready(None),
            Err(TryRecvError::Empty) => Poll::Pending,
        }
    }

    /// Takes the next value if there is one now.
    ///
    /// It never allocates, and waits for nothing but internal locks that inherit. If the other end waits
    /// on another executor or inside a combinator, it also calls that one's waker.
    #[inline]
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        self.shared.take(self.shared.state.lock())
    }

    /// Waits for the next value from a thread.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_recv(&mut self) -> Option<T> {
        blocking::wait("blocking_recv", self.recv())
    }

    /// Refuses further values, handing theirs back to the senders that wait. Those already in the
    /// channel can still be received.
    pub fn close(&mut self) {
        let mut state = self.shared.state.lock();
        state.closed = true;
        // Each sender that sees the channel closed passes the gate to the next.
        let errands = self.shared.open_gate(&mut state);
        drop(state);
        drop(errands);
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
    fn can_grow(&self) -> bool {
        self.senders > 0 && !self.closed
    }
}

impl<T> Shared<T> {
    #[inline]
    fn take(&self, mut state: Guard<'_, State<T>>) -> Result<T, TryRecvError> {
        let Some(value) = state.values.pop_front() else {
            return Err(if state.can_grow() {
                TryRecvError::Empty
            } else {
                TryRecvError::Disconnected
            });
        };
        let errands = self.open_gate(&mut state);
        drop(state);
        drop(errands);
        Ok(value)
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
        let unwanted = (mem::take(&mut state.values), state.alarm.take());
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
