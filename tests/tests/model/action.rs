//! The smallest steps, which the runtime and the model both take, and what can be seen after each.

use crate::program::{ACTORS, Call, Level, Pool};

/// Names a future of an actor.
pub type WaitId = usize;

/// Whether a future is polled with another waker than its task's.
pub fn is_behind_combinator(wait: WaitId) -> bool {
    wait.is_multiple_of(2)
}

#[derive(Clone, Copy, Debug)]
pub enum Action {
    Spawn {
        actor: usize,
        base: Level,
    },
    Wake {
        actor: usize,
    },
    /// The worker takes its next task.
    BeginPoll,
    EndPoll {
        actor: usize,
    },
    /// The first poll of a future.
    Start {
        actor: usize,
        wait: WaitId,
        goal: Goal,
    },
    /// A later one. `expired` says that the other future of a `wait_or` is ready.
    Poll {
        wait: WaitId,
        expired: bool,
    },
    Cancel {
        wait: WaitId,
    },
    TryLock {
        actor: usize,
        mutex: usize,
    },
    Unlock {
        mutex: usize,
    },
    Call(Call),
    TryTake {
        actor: usize,
        share: WaitId,
        pool: Pool,
        count: usize,
    },
    /// Leaves a share `count` of its units.
    Shrink {
        share: WaitId,
        count: usize,
    },
    AdoptShare {
        actor: usize,
        share: WaitId,
    },
    AdoptReceiver {
        actor: usize,
    },
    Volunteer {
        actor: usize,
    },
    Receive {
        actor: usize,
    },
    Answer {
        call: WaitId,
    },
    /// An actor that has no guard or future left ends.
    End {
        actor: usize,
    },
}

/// What a future is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Lock { mutex: usize },
    Wait { condvar: usize, mutex: usize },
    Join { actor: usize, lends: bool },
    Take { pool: Pool, count: usize },
    Signal,
    Answer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Nothing,
    /// The actor that the worker took, if any was ready.
    Polled(Option<usize>),
    Owns,
    OwnsUnnotified,
    Joined,
    Notified(usize),
    /// A signal or an answer has come.
    Told,
    Received(WaitId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Observation {
    pub outcome: Outcome,
    pub effective: [Level; ACTORS],
}
