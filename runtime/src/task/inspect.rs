//! What a task shows of itself to the diagnostics.

use std::fmt;

use super::cell::{Stage, State, Task};
use crate::diagnostics::TaskState;
use crate::diagnostics::recorder::Kind;

/// A task at one moment.
pub struct Sample {
    pub state: TaskState,
    /// The same in two samples only if it has been in one poll, or one wait for a worker, all along.
    pub turn: u32,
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
            blocking: self.blocking,
        }
    }

    /// The CPU on which it will run, if its lane has only one.
    pub(super) fn only_cpu(&self, state: &State) -> Option<usize> {
        self.scheduler()
            .lane_for(state.priority)
            .only_cpu
            .filter(|_| !self.blocking)
    }

    /// Gives the flight recorder an event, if it is on.
    #[inline]
    pub(super) fn record(&self, kind: impl FnOnce() -> Kind) {
        if let Some(recorder) = &self.scheduler().recorder {
            recorder.record(self, kind());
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
