//! A channel for one value.
//!
//! A receiver that waits boosts the sender's owner, once that has [adopted](Sender::adopt) it. For requests to
//! an actor, [`call`](crate::call) does that by itself, and allocates nothing.

pub mod error;
mod shared;

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use async_pi_graph::Blocker;

use self::error::{RecvError, TryRecvError};
use self::shared::{RecvHalf, SendHalf};
use crate::adoption::adopter;
use crate::opaque_debug::opaque_debug;

/// Makes a channel for one value. It allocates here, and the end that goes last frees.
///
/// ```
/// let (sender, receiver) = async_pi_sync::oneshot::channel();
///
/// std::thread::spawn(move || {
///     sender.adopt();
///     sender.send(6 * 7)
/// });
/// assert_eq!(receiver.blocking_recv(), Ok(42));
/// ```
#[inline]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = shared::halves();
    (Sender(Some(sender)), Receiver(Some(receiver)))
}

/// Sends the value of a [`channel`]. Dropping it instead is an error for the receiver.
pub struct Sender<T>(Option<SendHalf<T>>);

impl<T> Sender<T> {
    /// Makes the calling task or thread the sender's owner, which the receiver boosts while it waits.
    pub fn adopt(&self) {
        if let Some(half) = &self.0 {
            half.adopt(adopter());
        }
    }

    /// Sends the value without waiting. Hands it back if the receiver is closed or dropped.
    #[inline]
    pub fn send(mut self, value: T) -> Result<(), T> {
        let refused = self.0.take().and_then(|half| half.finish(Some(value)));
        refused.map_or(Ok(()), Err)
    }

    /// Waits until the receiver is closed or dropped. It boosts nobody.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if the future is dropped.
    pub async fn closed(&mut self) {
        poll_fn(|cx| self.poll_closed(cx)).await;
    }

    /// One poll of [`closed`](Self::closed).
    pub fn poll_closed(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.0
            .as_mut()
            .map_or(Poll::Ready(()), |half| half.poll_closed(cx.waker()))
    }

    /// Whether the receiver is closed or dropped.
    pub fn is_closed(&self) -> bool {
        self.0.as_ref().is_none_or(SendHalf::is_closed)
    }
}

impl<T> Drop for Sender<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(half) = self.0.take() {
            half.finish(None);
        }
    }
}

/// The future of a [`channel`]'s value.
///
/// # Cancel safety
///
/// Await `&mut receiver` to keep it, and no value is lost. Its boost then lasts until the task ends a poll
/// without it.
///
/// # Panics
///
/// If it is polled when it [is terminated](Self::is_terminated).
pub struct Receiver<T>(Option<RecvHalf<T>>);

impl<T> Receiver<T> {
    /// Changes no priority, because the sender never waits for room. Every end of every channel has this method.
    pub fn adopt(&self) {}

    /// Takes the value if it is there now.
    #[inline]
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        if self.0.as_ref().is_some_and(|half| !half.is_settled()) {
            return Err(TryRecvError::Empty);
        }
        self.finish().ok_or(TryRecvError::Closed)
    }

    /// Waits for the value from a thread.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_recv(self) -> Result<T, RecvError> {
        Blocker::wait("blocking_recv", self)
    }

    /// Refuses the value, unless it has been sent. If it has, it can still be received.
    pub fn close(&mut self) {
        if let Some(half) = &mut self.0 {
            half.close();
        }
    }

    /// Whether it has given the value, or said that there will be none.
    pub fn is_terminated(&self) -> bool {
        self.0.is_none()
    }

    /// Whether there is no value to take now.
    pub fn is_empty(&self) -> bool {
        !self.0.as_ref().is_some_and(RecvHalf::has_value)
    }

    #[inline]
    fn finish(&mut self) -> Option<T> {
        self.0.take()?.take()
    }
}

impl<T> Future for Receiver<T> {
    type Output = Result<T, RecvError>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let half = self
            .0
            .as_mut()
            .expect("a oneshot receiver was polled after it had finished");
        ready!(half.poll_settled(cx.waker()));
        Poll::Ready(self.finish().ok_or(RecvError(())))
    }
}

opaque_debug!(Sender<T>, Receiver<T>);
