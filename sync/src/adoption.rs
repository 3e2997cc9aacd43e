//! Which task or thread has said that one end of a channel is its own.

use async_pi_graph::policy::{Owner, make_room};
use async_pi_graph::{AgentId, current};
use async_pi_kernel::Lock;

/// The owner of one end, if it has been adopted. Dropping it ends the boosts that came through that end.
pub(crate) struct Adoption(Lock<Option<Owner>>);

impl Adoption {
    pub const fn none() -> Self {
        Self(Lock::new(None))
    }

    /// Makes the caller the owner, through `add_owner`, in place of any other.
    pub fn adopt(&self, add_owner: impl FnOnce(AgentId) -> Owner) {
        let owner = add_owner(adopter());
        let former = self.0.lock().replace(owner);
        drop(former);
    }
}

impl From<Owner> for Adoption {
    fn from(owner: Owner) -> Self {
        Self(Lock::new(Some(owner)))
    }
}

/// The calling task, or else the thread, with room made for it as an owner. Call it with no lock held.
pub(crate) fn adopter() -> AgentId {
    make_room();
    current::id_or_thread()
}
