//! The handle of one who has promised to notify.

use std::fmt;

use async_pi_graph::policy::{Owner, make_room};
use async_pi_graph::{AgentId, current};

/// While this exists, those who wait for a [`Notify`](crate::Notify) or a condition variable lend their
/// priority to its owner. Made by their `adopt`.
///
/// Once the owner has ended, nobody is boosted in its place.
#[must_use = "waiters stop lending as soon as it is dropped"]
pub struct Notifier(Owner);

impl Notifier {
    pub(crate) fn new(add_owner: impl FnOnce(AgentId) -> Owner) -> Self {
        make_room();
        Self(add_owner(current::id_or_thread()))
    }

    /// Makes the calling task or thread the owner. Call it after receiving the handle from elsewhere.
    pub fn adopt(&mut self) {
        make_room();
        self.0.transfer(current::id_or_thread());
    }
}

impl fmt::Debug for Notifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Notifier").finish_non_exhaustive()
    }
}
