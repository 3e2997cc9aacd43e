//! The answer that one caller waits for.

use std::sync::Arc;

use async_pi_graph::policy::{Owner, Waitlist};
use async_pi_kernel::Key;

use super::shared::{Call, Shared};
use crate::adoption::Adoption;
use crate::opaque_debug::opaque_debug;

/// Answers one call. Until then the caller boosts its owner: whoever received it, or [adopted](Self::adopt) it last.
///
/// Dropping it fails the call with [`Unanswered`](super::CallError::Unanswered).
pub struct Reply<Request, Response> {
    shared: Arc<Shared<Request, Response>>,
    /// `None` once it has been sent.
    key: Option<Key<Call<Request, Response>>>,
    caller: Waitlist,
    adoption: Adoption,
}

impl<Request, Response> Reply<Request, Response> {
    pub(super) fn new(
        shared: Arc<Shared<Request, Response>>,
        key: Key<Call<Request, Response>>,
        caller: Waitlist,
        owner: Owner,
    ) -> Self {
        Self {
            shared,
            key: Some(key),
            caller,
            adoption: owner.into(),
        }
    }

    /// Answers without waiting. Hands the response back if the caller has given up.
    pub fn send(mut self, response: Response) -> Result<(), Response> {
        self.end(Some(response)).map_or(Ok(()), Err)
    }

    /// Makes the calling task or thread the owner. Call it where the work has been handed to.
    pub fn adopt(&self) {
        self.adoption.adopt(|id| self.caller.add_owner(id));
    }

    /// Whether the caller has given up.
    pub fn is_closed(&self) -> bool {
        self.caller.is_empty()
    }

    /// Wakes the caller, or returns what it would have got.
    #[inline]
    fn end(&mut self, response: Option<Response>) -> Option<Response> {
        let key = self.key.take()?;
        let mut state = self.shared.state.lock();
        if let Call::Abandoned = state.calls[key] {
            state.calls.remove(key);
            return response;
        }
        state.calls[key] = Call::Ended(response);
        self.caller.notify_one();
        None
    }
}

impl<Request, Response> Drop for Reply<Request, Response> {
    #[inline]
    fn drop(&mut self) {
        self.end(None);
    }
}

opaque_debug!(Reply<Request, Response>);
