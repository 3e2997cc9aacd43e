//! Gives a cast one step at a time, and records where each left it.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use async_pi_tests::order::{Log, until};

use crate::lines::Lines;
use crate::program::{ACTORS, MUTEXES, Program, Step};

/// Threads or tasks, each of which obeys orders until it is dropped, and then unlocks all that it has.
pub trait Cast {
    fn tell(&self, actor: usize, order: Order);
    fn set_base(&self, actor: usize, level: u8);
    fn effective(&self, actor: usize) -> u8;
    /// Whether an actor that has reported an order is through with it, or waits for the lock.
    fn is_at_rest(&self, actor: usize) -> bool;
}

/// First the one, then the other.
#[derive(Clone, Copy)]
pub struct Order {
    pub unlock: Option<usize>,
    pub lock: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Acquisition {
    pub actor: usize,
    pub mutex: usize,
}

/// What the actors tell the director.
#[derive(Default)]
pub struct Reports {
    pub orders: AtomicUsize,
    pub acquisitions: Log<Acquisition>,
}

/// The state after a step.
#[derive(Debug, PartialEq, Eq)]
pub struct Scene {
    effective: [u8; ACTORS],
    owners: [Option<usize>; MUTEXES],
    acquired: Vec<Acquisition>,
}

#[derive(Default)]
struct Director {
    reports: Arc<Reports>,
    orders: usize,
    acquisitions: usize,
    lines: Lines,
}

/// Plays `program` for as long as the kernel can be trusted with it.
///
/// The caller has to share one CPU with the cast, and be below all of it. Then the cast has gone as
/// far as it can whenever the caller runs, and the waits here matter only after a page fault.
pub fn play<C: Cast>(program: &Program, cast: impl FnOnce(&Arc<Reports>) -> C) -> Vec<Scene> {
    let mut director = Director::default();
    let cast = cast(&director.reports);
    for (actor, level) in program.bases.into_iter().enumerate() {
        cast.set_base(actor, level);
    }
    let scene = |&step| {
        director.take(step, &cast);
        let acquired = director.await_owners();
        let lines = &mut director.lines;
        lines.observe(std::array::from_fn(|actor| cast.effective(actor)));
        (!lines.kernel_may_miss_boost()).then_some(Scene {
            effective: lines.effective,
            owners: lines.owners,
            acquired,
        })
    };
    program.steps.iter().map_while(scene).collect()
}

impl Director {
    fn take(&mut self, step: Step, cast: &impl Cast) {
        let lines = &mut self.lines;
        let (actor, unlock, lock) = match step {
            Step::SetBase { actor, level } if lines.kernel_may_botch_base(actor, level) => return,
            Step::SetBase { actor, level } => return cast.set_base(actor, level),
            Step::Lock { actor, mutex } if lines.would_close_cycle(actor, mutex) => return,
            Step::Lock { actor, mutex } => (Some(actor), None, Some(mutex)),
            Step::Unlock { mutex } => (lines.owners[mutex], Some(mutex), None),
            Step::Relock { mutex } => (lines.owners[mutex], Some(mutex), Some(mutex)),
        };
        let Some(actor) = actor.filter(|&actor| !lines.is_waiting(actor)) else {
            return;
        };
        if let Some(mutex) = unlock {
            lines.owners[mutex] = None;
        }
        if let Some(mutex) = lock {
            lines.ask(actor, mutex);
        }
        self.orders += 1;
        cast.tell(actor, Order { unlock, lock });
        until("the order is carried out", || {
            self.reports.orders.load(SeqCst) == self.orders && cast.is_at_rest(actor)
        });
    }

    /// Returns the new acquisitions.
    fn await_owners(&mut self) -> Vec<Acquisition> {
        let mut acquired = Vec::new();
        until("each lock with a waiter has an owner", || {
            for new in self
                .reports
                .acquisitions
                .events()
                .split_off(self.acquisitions)
            {
                self.lines.acquire(new.actor, new.mutex);
                self.acquisitions += 1;
                acquired.push(new);
            }
            self.lines.each_has_an_owner()
        });
        acquired
    }
}
