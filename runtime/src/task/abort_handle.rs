//! The right to abort a task, without the right to its result.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::Id;
use crate::scheduler::task::TaskRef;

/// Aborts a task that somebody else awaits. Dropping it does nothing to the task.
#[derive(Clone)]
pub struct AbortHandle(pub(super) TaskRef);

impl AbortHandle {
    /// See [`JoinHandle::abort`](super::JoinHandle::abort).
    pub fn abort(&self) {
        self.0.abort();
    }

    /// Whether the task has ended and its future has been dropped.
    pub fn is_finished(&self) -> bool {
        self.0.body.is_delivered()
    }

    #[cfg(feature = "compat")]
    pub(crate) fn is_aborted(&self) -> bool {
        self.0.is_aborted()
    }

    /// The task's id.
    pub fn id(&self) -> Id {
        Id(self.0.agent.id())
    }
}

// A panic leaves nothing of a task half changed that a handle could see.
impl UnwindSafe for AbortHandle {}
impl RefUnwindSafe for AbortHandle {}

impl fmt::Debug for AbortHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AbortHandle")
            .field("id", &self.id())
            .finish()
    }
}
