//! The sending end.

use std::fmt;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use async_pi_graph::policy::Place;
use async_pi_graph::{Blocker, budget, timer};

use super::error::{SendError, SendTimeoutError, TrySendError};
use super::shared::{Shared, State};
use crate::adoption::Adoption;
use crate::opaque_debug::opaque_debug;

/// Sends values into a [`channel`](super::channel()). Clone it for more senders.
pub struct Sender<T> {
    pub(super) shared: Arc<Shared<T>>,
    adoption: Adoption,
}

impl<T> Sender<T> {
    /// One that the caller has added to the count.
    pub(super) fn counted(shared: Arc<Shared<T>>) -> Self {
        Self {
            shared,
            adoption: Adoption::none(),
        }
    }

    /// Makes the calling task or thread this sender's owner, which a waiting receiver boosts.
    ///
    /// That lasts until the sender is dropped or adopted by another, or its owner ends. A clone is not adopted.
    pub fn adopt(&self) {
        self.adoption
            .adopt(|id| self.shared.state.lock().receiver.add_owner(id));
    }

    /// Sends a value, waiting for room. Hands it back if the receiver is closed or dropped.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the value was not sent and is dropped with it. Room that had been
    /// promised to it goes to the next sender.
    pub async fn send(&self, value: T) -> Result<(), SendError<T>> {
        let (mut unsent, mut place) = (Some(value), Place::new());
        poll_fn(|cx| {
            let push = |state: &mut State<T>| {
                unsent
                    .take()
                    .into_iter()
                    .for_each(|value| state.push(value))
            };
            self.shared
                .poll_room(1, &mut place, cx.waker(), push)
                .map(drop)
        })
        .await;
        unsent.map_or(Ok(()), |value| Err(SendError(value)))
    }

    /// Sends a value if there is room now. Room that is promised to a waiting sender goes only to a
    /// caller of strictly higher priority.
    ///
    /// It never allocates, and waits for nothing but internal locks that inherit. If the other end waits
    /// on another executor or inside a combinator, it also calls that one's waker.
    #[inline]
    pub fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        match self.shared.try_room(1) {
            Ok(mut state) => state.push(value),
            Err(error) => return Err(error.with(value)),
        }
        Ok(())
    }

    /// Like [`send`](Self::send), and as safe to cancel, but hands the value back after `timeout`.
    ///
    /// If it has to wait, it allocates a timer. A timeout around [`reserve`](Self::reserve) does not.
    ///
    /// # Panics
    ///
    /// If it has to wait outside an async-pi runtime, where there are no timers.
    pub async fn send_timeout(
        &self,
        value: T,
        timeout: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        let (mut reserve, mut sleep) = (pin!(self.reserve()), None);
        let reserved = poll_fn(|cx| {
            let refusals = budget::refusals();
            if let Poll::Ready(reserved) = reserve.as_mut().poll(cx) {
                return Poll::Ready(Some(reserved));
            }
            if budget::refusals() != refusals {
                return Poll::Pending;
            }
            let sleep = sleep.get_or_insert_with(|| {
                timer::sleep(timeout).expect(
                    "`send_timeout` needs the timers of an async-pi runtime. Elsewhere, put your executor's \
                     timeout around `reserve`.",
                )
            });
            ready!(sleep.as_mut().poll(cx));
            Poll::Ready(None)
        });
        match reserved.await {
            Some(Ok(permit)) => permit.send(value),
            Some(Err(SendError(()))) => return Err(SendTimeoutError::Closed(value)),
            None => return Err(SendTimeoutError::Timeout(value)),
        }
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

    /// Waits until the receiver is closed or dropped. It boosts nobody.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if the future is dropped.
    pub async fn closed(&self) {
        self.shared.closed().await;
    }

    /// Whether the receiver is closed or dropped.
    pub fn is_closed(&self) -> bool {
        self.shared.is_closed()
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

    /// Whether both send into one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }

    /// A sender that does not keep the channel open.
    #[must_use = "this sender stays as it is"]
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender::new(&self.shared)
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.shared.state.lock().senders
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.shared.state.lock().weak_senders
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.shared.state.lock().senders += 1;
        Self::counted(self.shared.clone())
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

/// Gives a [`Sender`] for as long as there is another.
pub struct WeakSender<T>(Arc<Shared<T>>);

impl<T> WeakSender<T> {
    fn new(shared: &Arc<Shared<T>>) -> Self {
        shared.state.lock().weak_senders += 1;
        Self(shared.clone())
    }

    /// A sender, which is not adopted, unless all have been dropped.
    pub fn upgrade(&self) -> Option<Sender<T>> {
        let mut state = self.0.state.lock();
        (state.senders != 0).then(|| {
            state.senders += 1;
            Sender::counted(self.0.clone())
        })
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.0.state.lock().senders
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.0.state.lock().weak_senders
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        Self::new(&self.0)
    }
}

impl<T> Drop for WeakSender<T> {
    fn drop(&mut self) {
        self.0.state.lock().weak_senders -= 1;
    }
}

opaque_debug!(WeakSender<T>);
