//! Tasks that are spawned together and joined together.

use anyhow::Result;

use crate::harness::Variant;
use crate::runtimes::Runtime;

/// Each task returns how many operations it completed correctly.
pub(super) struct Group<R: Runtime>(Vec<R::Task<usize>>);

impl<R: Runtime> Group<R> {
    /// Spawns `task(0)` to `task(count - 1)` from a task, spread over the variant's priorities.
    pub(super) fn spawn<F>(variant: Variant, count: usize, mut task: impl FnMut(usize) -> F) -> Self
    where
        F: Future<Output = usize> + Send + 'static,
    {
        let spawn = |index| R::spawn(variant.priority(index), task(index));
        Self((0..count).map(spawn).collect())
    }

    /// The same, from a thread that is not a worker.
    pub(super) fn spawn_from_outside<F>(runtime: &R, count: usize, task: impl Fn() -> F) -> Self
    where
        F: Future<Output = usize> + Send + 'static,
    {
        let spawn = |index| runtime.spawn_from_outside(runtime.variant().priority(index), task());
        Self((0..count).map(spawn).collect())
    }

    /// Joins the tasks in order, and adds up their operations.
    pub(super) async fn join(self) -> Result<usize> {
        let mut operations = 0;
        for task in self.0 {
            operations += task.await?;
        }
        Ok(operations)
    }
}
