//! The sending end.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, ready};

use async_pi_graph::policy::{Permit, Permits, Place, Waiter};
use async_pi_graph::{Blocker, budget};

use super::{SendError, Shared, TrySendError};

/// Sends values into a [`channel`](super::channel()). Clone it for more senders.
pub struct Sender<T> {
    pub(super) shared: Arc<Shared<T>>,
}

impl<T> Sender<T> {
    /// Sends a value, waiting for room. Hands it back if the receiver is closed or dropped.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the value was not sent and is dropped with it. Room that had been
    /// promised to it goes to the next sender.
    pub async fn send(&self, value: T) -> Result<(), SendError<T>> {
        let (mut unsent, mut place) = (Some(value), Place::new());
        poll_fn(|cx| {
            if !place.is_taken() {
                ready!(budget::check(cx.waker()));
            }
            let value = unsent
                .take()
                .expect("the value is here until the send ends");
            let mut outcome = self.send_with(value, |room| {
                (!place.is_taken()).then(|| room.take_free(1, None))?
            });
            if let Err(TrySendError::Full(value)) = outcome {
                let mut waiter = Waiter::polling(cx.waker());
                outcome = self.send_with(value, |room| {
                    room.poll_take(1, false, &mut place, &mut waiter)
                });
            }
            if let Err(TrySendError::Full(value)) = outcome {
                unsent = Some(value);
                return Poll::Pending;
            }
            budget::spend();
            Poll::Ready(outcome.map_err(|error| SendError(error.into_inner())))
        })
        .await
    }

    /// Sends a value if there is room now. Room that is promised to a waiting sender goes only to a
    /// caller of strictly higher priority.
    ///
    /// It never allocates, and waits for nothing but internal locks that inherit. If the other end waits
    /// on another executor or inside a combinator, it also calls that one's waker.
    #[inline]
    pub fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        match self.send_with(value, |room| room.take_free(1, None)) {
            Err(TrySendError::Full(value)) if self.len() < self.max_capacity() => {
                let waiter = Waiter::calling();
                self.send_with(value, |room| room.try_take(1, false, &waiter))
            }
            outcome => outcome,
        }
    }

    #[inline]
    fn send_with(
        &self,
        value: T,
        take: impl FnOnce(&mut Permits) -> Option<Permit>,
    ) -> Result<(), TrySendError<T>> {
        let mut state = self.shared.state.lock();
        if state.closed {
            return Err(TrySendError::Closed(value));
        }
        if take(&mut state.room).is_none() {
            return Err(TrySendError::Full(value));
        }
        state.values.push_back(value);
        state.receiver.wake();
        Ok(())
    }

    /// Sends a value from a thread, which waits for room at its kernel priority.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_send(&self, value: T) -> Result<(), SendError<T>> {
        Blocker::wait("blocking_send", self.send(value))
    }

    /// Whether the receiver is closed or dropped.
    pub fn is_closed(&self) -> bool {
        self.shared.state.lock().closed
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

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.shared.state.lock().senders += 1;
        Self {
            shared: self.shared.clone(),
        }
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        let mut state = self.shared.state.lock();
        state.senders -= 1;
        if state.senders == 0 {
            state.receiver.wake();
        }
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender")
            .field("capacity", &self.max_capacity())
            .finish_non_exhaustive()
    }
}
