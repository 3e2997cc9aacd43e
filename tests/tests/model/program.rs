//! Random programs for a few tasks, the *actors*, and a director above them.

use proptest::prelude::*;

pub const ACTORS: usize = 6;
pub const MUTEXES: usize = 3;
pub const CONDVARS: usize = 2;
/// How many readers, permits and places in the channel there can be.
pub const UNITS: usize = 3;

/// A normal priority. There are few, so that equals meet often.
pub type Level = u8;

#[derive(Clone, Debug)]
pub struct Program {
    pub bases: [Level; ACTORS],
    pub steps: Vec<Step>,
}

/// What the director does. No actor runs unless it says so.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// Wakes an actor, which obeys at the end of its next poll.
    Tell(usize, Order),
    Call(Call),
    /// Lets the runtime make this many polls of its choice.
    Run(u8),
}

/// `nth` picks one of the actor's guards or futures, modulo their number.
#[derive(Clone, Copy, Debug)]
pub enum Order {
    Lock {
        mutex: usize,
    },
    TryLock {
        mutex: usize,
    },
    Unlock {
        nth: usize,
    },
    /// Unlocks what it has, and locks unless it waits already: the way that most programs use a mutex.
    TakeTurn {
        mutex: usize,
    },
    Wait {
        condvar: usize,
        nth: usize,
    },
    Join {
        actor: usize,
    },
    Cancel {
        nth: usize,
    },
    /// Ends the other future of a `wait_or`.
    Expire {
        nth: usize,
    },
    /// Stops polling a future but keeps it, or starts again.
    Neglect {
        nth: usize,
    },
    Call(Call),
    Props(PropOrder),
    Exit,
}

/// What hands out several units.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pool {
    /// A reader takes one, and a writer all.
    Lock,
    Permits,
    Room,
}

impl Pool {
    pub const ALL: [Self; 3] = [Self::Lock, Self::Permits, Self::Room];
}

#[derive(Clone, Copy, Debug)]
pub enum PropOrder {
    Take {
        pool: Pool,
        count: usize,
    },
    TryTake {
        pool: Pool,
        count: usize,
    },
    GiveBack {
        nth: usize,
    },
    /// Downgrades a guard, or gives back all permits but one.
    Shrink {
        nth: usize,
    },
    /// Takes over a guard or permits of another actor.
    AdoptShare {
        from: usize,
    },
    AdoptReceiver,
    /// Waits for the `Notify`.
    Listen,
    /// Adopts the `Notify`, or stops.
    Volunteer,
    /// Makes a call.
    Ask,
    Receive,
    Answer,
}

/// What anyone can do, with no future or guard.
#[derive(Clone, Copy, Debug)]
pub enum Call {
    NotifyOne { condvar: usize },
    NotifyAll { condvar: usize },
    SetPriority { actor: usize, base: Level },
    SignalOne,
    SignalAll,
}

fn level() -> impl Strategy<Value = Level> {
    1..=4 as Level
}

fn call() -> impl Strategy<Value = Call> {
    prop_oneof![
        2 => (0..CONDVARS).prop_map(|condvar| Call::NotifyOne { condvar }),
        1 => (0..CONDVARS).prop_map(|condvar| Call::NotifyAll { condvar }),
        4 => (0..ACTORS, level()).prop_map(|(actor, base)| Call::SetPriority { actor, base }),
    ]
}

fn order() -> impl Strategy<Value = Order> {
    let nth = || 0..6usize;
    prop_oneof![
        10 => (0..MUTEXES).prop_map(|mutex| Order::Lock { mutex }),
        2 => (0..MUTEXES).prop_map(|mutex| Order::TryLock { mutex }),
        12 => nth().prop_map(|nth| Order::Unlock { nth }),
        10 => (0..CONDVARS, nth()).prop_map(|(condvar, nth)| Order::Wait { condvar, nth }),
        2 => (0..ACTORS).prop_map(|actor| Order::Join { actor }),
        4 => nth().prop_map(|nth| Order::Cancel { nth }),
        2 => nth().prop_map(|nth| Order::Expire { nth }),
        2 => nth().prop_map(|nth| Order::Neglect { nth }),
        2 => call().prop_map(Order::Call),
        1 => Just(Order::Exit),
    ]
}

/// Half of them keep their mutexes busy, with few other orders in between.
pub fn program() -> impl Strategy<Value = Program> {
    prop_oneof![program_with_turns(1), program_with_turns(60)]
}

fn program_with_turns(weight: u32) -> impl Strategy<Value = Program> {
    let turn = (0..ACTORS, prop_oneof![4 => Just(0), 1 => 0..MUTEXES]);
    let step = prop_oneof![
        weight => turn.prop_map(|(actor, mutex)| Step::Tell(actor, Order::TakeTurn { mutex })),
        12 => (0..ACTORS, order()).prop_map(|(actor, order)| Step::Tell(actor, order)),
        2 => call().prop_map(Step::Call),
        5 + weight / 2 => (1..=5u8).prop_map(Step::Run),
    ];
    program_of(step)
}

fn program_of(step: impl Strategy<Value = Step>) -> impl Strategy<Value = Program> {
    let bases = prop::array::uniform(level());
    (bases, prop::collection::vec(step, 0..400)).prop_map(|(bases, steps)| Program { bases, steps })
}

fn prop_order() -> impl Strategy<Value = PropOrder> {
    let units = || {
        prop_oneof![
            3 => Just((Pool::Lock, 1)),
            2 => Just((Pool::Lock, UNITS)),
            4 => (1..=UNITS).prop_map(|count| (Pool::Permits, count)),
            3 => Just((Pool::Room, 1)),
        ]
    };
    prop_oneof![
        16 => units().prop_map(|(pool, count)| PropOrder::Take { pool, count }),
        3 => units().prop_map(|(pool, count)| PropOrder::TryTake { pool, count }),
        24 => (0..6usize).prop_map(|nth| PropOrder::GiveBack { nth }),
        3 => (0..6usize).prop_map(|nth| PropOrder::Shrink { nth }),
        2 => (0..ACTORS).prop_map(|from| PropOrder::AdoptShare { from }),
        1 => Just(PropOrder::AdoptReceiver),
        2 => Just(PropOrder::Listen),
        1 => Just(PropOrder::Volunteer),
        2 => Just(PropOrder::Ask),
        3 => Just(PropOrder::Receive),
        6 => Just(PropOrder::Answer),
    ]
}

/// Most of their orders are for the other kinds of wait.
pub fn mixed_program() -> impl Strategy<Value = Program> {
    let order = prop_oneof![
        6 => prop_order().prop_map(Order::Props),
        3 => order(),
        1 => (0..6usize).prop_map(|nth| Order::Cancel { nth }),
    ];
    let call = prop_oneof![4 => call(), 2 => Just(Call::SignalOne), 1 => Just(Call::SignalAll)];
    program_of(prop_oneof![
        16 => (0..ACTORS, order).prop_map(|(actor, order)| Step::Tell(actor, order)),
        3 => call.prop_map(Step::Call),
        8 => (1..=5u8).prop_map(Step::Run),
    ])
}
