//! The end that asks.

use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::{Poll, Waker, ready};

use async_pi_graph::policy::{Place, Terms, Waiter, make_room};
use async_pi_graph::{AgentId, Blocker, budget};
use async_pi_kernel::Key;

use super::error::CallError;
use super::shared::{Call, Shared};
use crate::adoption::Adoption;
use crate::opaque_debug::opaque_debug;

/// Makes calls through a [`channel`](super::channel). Clone it for more callers.
pub struct Caller<Request, Response> {
    shared: Arc<Shared<Request, Response>>,
    adoption: Adoption,
}

impl<Request, Response> Caller<Request, Response> {
    /// One that has been added to the count.
    pub(super) fn counted(shared: Arc<Shared<Request, Response>>) -> Self {
        Self {
            shared,
            adoption: Adoption::none(),
        }
    }

    /// Sends a request and waits for the answer, boosting whoever has to give it.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future takes back its boost. A request that the callee has not taken is dropped unseen.
    /// Otherwise the callee carries on, and gets its response back from [`Reply::send`](super::Reply::send).
    pub async fn call(&self, request: Request) -> Result<Response, CallError<Request>> {
        let mut call = Pending {
            shared: &self.shared,
            request: Some(request),
            key: None,
            place: Place::new(),
        };
        poll_fn(|cx| call.poll(cx.waker())).await
    }

    /// Makes a call from a thread, which waits and lends at its kernel priority.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_call(&self, request: Request) -> Result<Response, CallError<Request>> {
        Blocker::wait("blocking_call", self.call(request))
    }

    /// Names the task that has the callee, by the `id()` of its `JoinHandle`. Callers then boost it even before
    /// it has first run. The next [`recv`](super::Callee::recv) names its own caller, as always.
    pub fn set_callee(&self, task: impl Into<AgentId>) {
        let id = task.into();
        make_room();
        self.shared.state.lock().set_owner(id);
    }

    /// Makes the calling task or thread this caller's owner, which the callee boosts while it waits for a request.
    /// Calls lend without it. A clone is not adopted.
    pub fn adopt(&self) {
        self.adoption
            .adopt(|id| self.shared.state.lock().callee.add_owner(id));
    }

    /// Whether the callee is closed or dropped.
    pub fn is_closed(&self) -> bool {
        self.shared.state.lock().closed
    }

    /// Whether both call one callee.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }
}

impl<Request, Response> Clone for Caller<Request, Response> {
    fn clone(&self) -> Self {
        self.shared.state.lock().callers += 1;
        Self::counted(self.shared.clone())
    }
}

impl<Request, Response> Drop for Caller<Request, Response> {
    fn drop(&mut self) {
        let mut state = self.shared.state.lock();
        state.callers -= 1;
        if state.callers == 0 {
            state.callee.wake();
        }
    }
}

opaque_debug!(Caller<Request, Response>);

/// One call. It has its request until the first poll, and then a key until the last.
struct Pending<'a, Request, Response> {
    shared: &'a Shared<Request, Response>,
    request: Option<Request>,
    key: Option<Key<Call<Request, Response>>>,
    place: Place,
}

impl<Request, Response> Pending<'_, Request, Response> {
    #[inline]
    fn poll(&mut self, waker: &Waker) -> Poll<Result<Response, CallError<Request>>> {
        if self.key.is_none() {
            ready!(budget::check(waker));
        }
        let outcome = match self.request.take() {
            Some(request) => match self.queue(request, waker) {
                Ok(()) => return Poll::Pending,
                Err(error) => Err(error),
            },
            None => {
                if self.place.take_notice().is_none() && self.place.is_taken() {
                    ready!(self.place.poll(&mut Waiter::polling(waker), Terms::Lasting));
                }
                self.end()
            }
        };
        budget::spend();
        Poll::Ready(outcome)
    }

    #[inline]
    fn queue(&mut self, request: Request, waker: &Waker) -> Result<(), CallError<Request>> {
        let mut waiter = Waiter::polling(waker);
        let mut state = self
            .shared
            .state
            .lock_with_room(1, |state| &mut state.calls);
        if state.closed {
            return Err(CallError::Closed(request));
        }
        let key = *self.key.insert(state.calls.insert(Call::Queued(request)));
        state.queued.join(
            &mut self.place,
            &mut waiter,
            Terms::Lasting,
            key.bits() as usize,
        );
        state.callee.wake();
        Ok(())
    }

    /// Leaves the line, and takes what has become of the call.
    #[inline]
    fn end(&mut self) -> Result<Response, CallError<Request>> {
        let key = self.key.take().ok_or(CallError::Unanswered)?;
        let mut state = self.shared.state.lock();
        self.place.cancel();
        let outcome = match mem::replace(&mut state.calls[key], Call::Abandoned) {
            Call::Taken | Call::Abandoned => return Err(CallError::Unanswered),
            Call::Queued(request) => Err(CallError::Closed(request)),
            Call::Ended(response) => response.ok_or(CallError::Unanswered),
        };
        state.calls.remove(key);
        outcome
    }
}

impl<Request, Response> Drop for Pending<'_, Request, Response> {
    #[inline]
    fn drop(&mut self) {
        drop(self.end());
    }
}
