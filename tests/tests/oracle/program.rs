//! Random programs of nested locks.

use std::ops::RangeInclusive;

use proptest::prelude::*;

pub const ACTORS: usize = 7;
pub const MUTEXES: usize = 4;

/// The actors' `SCHED_FIFO` levels. There are few, so that equals meet often.
pub const LEVELS: RangeInclusive<u8> = 11..=14;

#[derive(Clone, Debug)]
pub struct Program {
    pub bases: [u8; ACTORS],
    pub steps: Vec<Step>,
}

/// A step that cannot be taken, or would deadlock, is skipped.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    Lock {
        actor: usize,
        mutex: usize,
    },
    /// By whoever owns it.
    Unlock {
        mutex: usize,
    },
    /// Unlocks and locks again with no pause, which is the chance to steal.
    Relock {
        mutex: usize,
    },
    SetBase {
        actor: usize,
        level: u8,
    },
}

pub fn program() -> impl Strategy<Value = Program> {
    let step = prop_oneof![
        5 => (0..ACTORS, 0..MUTEXES).prop_map(|(actor, mutex)| Step::Lock { actor, mutex }),
        4 => (0..MUTEXES).prop_map(|mutex| Step::Unlock { mutex }),
        2 => (0..MUTEXES).prop_map(|mutex| Step::Relock { mutex }),
        2 => (0..ACTORS, LEVELS).prop_map(|(actor, level)| Step::SetBase { actor, level }),
    ];
    (
        prop::array::uniform(LEVELS),
        prop::collection::vec(step, 0..120),
    )
        .prop_map(|(bases, steps)| Program { bases, steps })
}
