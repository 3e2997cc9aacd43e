//! A lane as the user asks for it.

use std::time::Duration;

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
    pub(super) wake_early: Duration,
}

impl Lane {
    /// The lane of `priority`. Any normal priority names the one lane that they all share.
    pub fn new(priority: Priority) -> Self {
        Self {
            priority,
            workers: None,
            cpus: None,
            wake_early: Duration::ZERO,
        }
    }

    /// How many tasks it can poll at once. The default for a real-time lane is 1.
    pub fn workers(self, workers: usize) -> Self {
        Self {
            workers: Some(workers),
            ..self
        }
    }

    /// Has an idle worker wake up to `margin` before a timer is due, and spin for the rest. That hides the time
    /// that the kernel takes to wake a thread, and costs up to `margin` of CPU time for each timer.
    ///
    /// Timers still never fire early, and a task that becomes ready meanwhile is polled at once. The default
    /// is zero: nothing spins.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use async_pi::{Lane, Priority, Runtime};
    ///
    /// let control = Lane::new(Priority::realtime(80)).wake_early(Duration::from_micros(60));
    /// let runtime = Runtime::builder().lane(control).build()?;
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn wake_early(self, margin: Duration) -> Self {
        Self {
            wake_early: margin,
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
