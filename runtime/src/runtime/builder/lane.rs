//! A lane as the user asks for it.

use crate::Priority;

/// A lane to open when the runtime is built: the workers that run tasks of one real-time priority.
///
/// A lane that is not named opens when it is first needed, with one worker on the default CPUs.
#[derive(Clone, Debug)]
#[must_use]
pub struct Lane {
    pub(super) priority: Priority,
    pub(super) workers: Option<usize>,
    pub(super) cpus: Option<Vec<usize>>,
}

impl Lane {
    /// The lane of `priority`. Any normal priority names the one lane that they all share.
    pub fn new(priority: Priority) -> Self {
        Self {
            priority,
            workers: None,
            cpus: None,
        }
    }

    /// How many tasks it can poll at once. The default for a real-time lane is 1.
    pub fn workers(self, workers: usize) -> Self {
        Self {
            workers: Some(workers),
            ..self
        }
    }

    /// The CPUs of its workers, in place of [`Builder::cpus`](super::Builder::cpus).
    pub fn cpus(self, cpus: impl IntoIterator<Item = usize>) -> Self {
        Self {
            cpus: Some(cpus.into_iter().collect()),
            ..self
        }
    }
}
