//! What a task shows of itself to an observer.

use std::fmt;

use super::{Stage, State, Task};
use crate::scheduler::event::Event;

/// What a task is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TaskState {
    /// It waits to be woken.
    Waiting,
    /// It waits for a worker.
    Ready,
    /// It is in a poll, or in its blocking closure.
    Running,
    /// It is not this runtime's: a thread, another runtime's task, or a future under `with_priority`.
    Outside,
}

/// A task at one moment.
pub struct Sample {
    pub state: TaskState,
    /// The same in two samples only if it has been in one poll, or one wait for a worker, all along.
    pub turn: u32,
    /// It keeps no worker, and may take as long as it likes.
    pub blocking: bool,
}

impl Task {
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref().map(String::as_str)
    }

    pub fn sample(&self) -> Sample {
        let mut queue = self.scheduler().lock_home(self);
        let state = queue.state(self);
        let shown = match state.stage {
            Stage::Idle => TaskState::Waiting,
            Stage::Queued => TaskState::Ready,
            Stage::Running { .. } => TaskState::Running,
        };
        Sample {
            state: shown,
            turn: state.turn,
            blocking: self.blocking || state.in_place,
        }
    }

    /// The CPU on which it will run, if its lane has only one.
    pub(super) fn only_cpu(&self, state: &State) -> Option<usize> {
        self.scheduler()
            .lane_for(state.priority)
            .only_cpu
            .filter(|_| !self.blocking)
    }

    /// Reports an event to the scheduler's sink, if it has one.
    #[inline]
    pub fn record(&self, event: impl FnOnce() -> Event) {
        if let Some(sink) = &self.scheduler().sink {
            sink.record(self, event());
        }
    }
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "task {name:?}"),
            None => write!(f, "the task spawned at {}", self.location),
        }
    }
}
