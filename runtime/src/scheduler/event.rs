//! What the scheduler tells an observer.

use std::any::Any;

use async_pi_graph::AgentId;
use async_pi_graph::inspect::LockEvent;

use super::task::Task;

/// Takes the scheduler's events. It is called at every level and under internal locks, so it must not
/// wait, allocate or run user code.
pub trait EventSink: Any + Send + Sync {
    fn record(&self, task: &Task, event: Event);
}

/// Something that has happened to a task. A `cpu` is known if its lane has only one.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    Ready {
        cpu: Option<usize>,
    },
    PollBegan {
        cpu: Option<usize>,
    },
    /// A poll after which it is ready again ends with `Ready` instead.
    PollEnded,
    Reprioritized,
    Lock(LockEvent),
    Joins(AgentId),
    Ended,
}
