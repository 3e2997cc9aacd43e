//! The end that answers.

use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use async_pi_graph::policy::WakerSlot;
use async_pi_graph::{AgentId, Blocker, current};
use async_pi_kernel::Key;
use futures_core::Stream;

use super::error::TryRecvError;
use super::reply::Reply;
use super::shared::{Call, Shared, State};
use crate::adoption::adopter;
use crate::opaque_debug::opaque_debug;

/// Takes the calls of a [`channel`](super::channel), the most urgent first. It is also a [`Stream`].
pub struct Callee<Request, Response> {
    pub(super) shared: Arc<Shared<Request, Response>>,
}

type Taken<Request, Response> = (Request, Reply<Request, Response>);

impl<Request, Response> Callee<Request, Response> {
    /// Makes the calling task or thread the one that queued callers boost. Receiving does that too.
    pub fn adopt(&self) {
        let id = adopter();
        self.shared.state.lock().set_owner(id);
    }

    /// Waits for a call. `None` means that the channel is closed, or has no callers.
    ///
    /// The calling task owns the reply, and from now on inherits from all who are queued, also while it is busy.
    ///
    /// # Cancel safety
    ///
    /// No call is lost if the future is dropped.
    pub async fn recv(&mut self) -> Option<Taken<Request, Response>> {
        WakerSlot::wait(&self.shared.state, slot, |state| {
            self.take(state, current::id())
        })
        .await
    }

    /// One poll of [`recv`](Self::recv).
    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<Taken<Request, Response>>> {
        WakerSlot::poll(&self.shared.state, cx.waker(), slot, |state| {
            self.take(state, current::id())
        })
    }

    /// Takes a call if there is one now.
    pub fn try_recv(&mut self) -> Result<Taken<Request, Response>, TryRecvError> {
        let id = adopter();
        match self.take(&mut self.shared.state.lock(), id) {
            Poll::Ready(call) => call.ok_or(TryRecvError::Disconnected),
            Poll::Pending => Err(TryRecvError::Empty),
        }
    }

    /// Waits for a call from a thread.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_recv(&mut self) -> Option<Taken<Request, Response>> {
        Blocker::wait("blocking_recv", self.recv())
    }

    /// Refuses further calls, and hands the queued requests back. Replies can still be sent.
    pub fn close(&mut self) {
        let mut state = self.shared.state.lock();
        state.closed = true;
        state.queued.notify_all();
        let alarm = state.callee.close();
        drop(state);
        drop(alarm);
        // Only now have all been woken.
        self.shared.state.lock().owner = None;
    }

    /// Whether the channel has been closed, or has no callers.
    pub fn is_closed(&self) -> bool {
        let state = self.shared.state.lock();
        state.closed || state.callers == 0
    }

    /// How many calls are queued.
    pub fn len(&self) -> usize {
        self.shared.state.lock().queued.len()
    }

    /// Whether no call is queued.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    fn take(
        &self,
        state: &mut State<Request, Response>,
        id: AgentId,
    ) -> Poll<Option<Taken<Request, Response>>> {
        state.set_owner(id);
        let Some((token, caller, owner)) = state.queued.hand_over_first(id) else {
            return if state.closed || state.callers == 0 {
                Poll::Ready(None)
            } else {
                Poll::Pending
            };
        };
        let key = Key::from_bits(token as u32).expect("a caller's token is its key");
        let Call::Queued(request) = mem::replace(&mut state.calls[key], Call::Taken) else {
            unreachable!("a caller in this line has its request queued")
        };
        Poll::Ready(Some((
            request,
            Reply::new(self.shared.clone(), key, caller, owner),
        )))
    }
}

fn slot<Request, Response>(state: &mut State<Request, Response>) -> &mut WakerSlot {
    &mut state.callee
}

impl<Request, Response> Stream for Callee<Request, Response> {
    type Item = Taken<Request, Response>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.get_mut().poll_recv(cx)
    }
}

impl<Request, Response> Drop for Callee<Request, Response> {
    fn drop(&mut self) {
        self.close();
    }
}

opaque_debug!(Callee<Request, Response>);
