//! What a task shows of itself to the diagnostics.

use std::fmt;

use super::cell::{Stage, Task};
use crate::diagnostics::TaskState;
use crate::diagnostics::recorder::Kind;
use crate::scheduler::ready_queue::Turn;

/// A task at one moment.
pub struct Sample {
    pub state: TaskState,
    /// The same in two samples only if it has been in one poll, or one wait for a worker, all along.
    pub turn: Turn,
    pub blocking: bool,
}

impl Task {
    pub fn sample(&self) -> Sample {
        let state = self.state.lock();
        let shown = match state.stage {
            Stage::Idle | Stage::Done => TaskState::Waiting,
            Stage::Queued(_) => TaskState::Ready,
            Stage::Running { .. } => TaskState::Running,
        };
        Sample {
            state: shown,
            turn: state.turn,
            blocking: state.blocking,
        }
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
