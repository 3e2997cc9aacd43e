//! The naive model: flat lists, with every priority worked out from scratch whenever it is needed.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::action::{Action, Goal, Observation, Outcome, WaitId, is_behind_combinator};
use crate::program::{ACTORS, Call, Level, MUTEXES};
use crate::ties::Ties;

/// Orders arrivals. Those that share a time are in no particular order.
type Time = u32;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Model {
    actors: [Actor; ACTORS],
    holders: [Option<usize>; MUTEXES],
    waits: BTreeMap<WaitId, Wait>,
    now: Time,
    poll_began: Time,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Actor {
    base: Level,
    stage: Stage,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    Idle,
    Ready(Time),
    Running {
        woken: bool,
    },
    #[default]
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Wait {
    actor: usize,
    goal: Goal,
    place: Place,
    since: Time,
    notice: Notice,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    OnCondvar(usize),
    InLine(usize),
    /// The pending owner of a mutex, from this time on.
    Granted(usize, Time),
    /// It wants a mutex, but is out of line until its next poll.
    Lapsed(usize),
    Joining(usize, Loan),
    Joined,
}

/// What a join lends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Loan {
    /// It was made behind a combinator's waker.
    Lasting,
    Renewed(Time),
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Notice {
    None,
    One,
    All,
    GaveUp,
}

impl Model {
    /// Every state that the rules allow after `action`, with what would be seen.
    pub fn after(&self, action: Action) -> Vec<(Self, Observation)> {
        Ties::explore(|ties| {
            let mut model = self.clone();
            let outcome = model.take(action, ties);
            let effective = model.effective();
            model.requeue_actors(self);
            (model, Observation { outcome, effective })
        })
    }

    /// The least priorities at which nobody is below its base, or below one who waits for it.
    fn effective(&self) -> [Level; ACTORS] {
        let mut effective = self.actors.map(|actor| actor.base);
        for _ in 0..ACTORS {
            for wait in self.waits.values() {
                let owner = match (wait.place, wait.goal) {
                    (Place::InLine(mutex), _) => self.owner(mutex),
                    (Place::Joining(_, Loan::Ended), _) => None,
                    (Place::Joining(actor, _), Goal::Join { lends: true, .. }) => Some(actor),
                    _ => None,
                };
                if let Some(owner) = owner {
                    effective[owner] = effective[owner].max(effective[wait.actor]);
                }
            }
        }
        effective
    }

    fn owner(&self, mutex: usize) -> Option<usize> {
        self.holders[mutex].or_else(|| Some(self.waits[&self.pending(mutex)?].actor))
    }

    fn pending(&self, mutex: usize) -> Option<WaitId> {
        self.find(|wait| matches!(wait.place, Place::Granted(granted, _) if granted == mutex))
            .next()
    }

    fn find(&self, test: impl Fn(&Wait) -> bool) -> impl Iterator<Item = WaitId> {
        (self.waits.iter()).filter_map(move |(&id, wait)| test(wait).then_some(id))
    }

    fn first_at(&self, place: Place, ties: &mut Ties) -> Option<WaitId> {
        let effective = self.effective();
        ties.best(self.find(|wait| wait.place == place).map(|id| {
            let wait = &self.waits[&id];
            (id, (effective[wait.actor], Reverse(wait.since)))
        }))
    }

    fn wait(&mut self, id: WaitId) -> &mut Wait {
        self.waits.get_mut(&id).expect("the future exists")
    }

    fn tick(&mut self) -> Time {
        self.now += 1;
        self.now
    }

    /// Makes one change. Waiters whose priority it changes go behind their new equals.
    fn change<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        let (waits, old) = (self.waits.clone(), self.effective());
        let result = change(self);
        let (now, new) = (self.tick(), self.effective());
        for (id, wait) in &mut self.waits {
            let stayed = waits.get(id).is_some_and(|was| was.place == wait.place);
            let queues = matches!(wait.place, Place::InLine(_) | Place::OnCondvar(_));
            if stayed && queues && old[wait.actor] != new[wait.actor] {
                wait.since = now;
            }
        }
        result
    }

    /// Actors that an action woke, or moved to another priority, go behind their equals.
    fn requeue_actors(&mut self, before: &Self) {
        let (now, old, new) = (self.tick(), before.effective(), self.effective());
        for (index, actor) in self.actors.iter_mut().enumerate() {
            let moved = actor.stage != before.actors[index].stage || old[index] != new[index];
            if matches!(actor.stage, Stage::Ready(_)) && moved {
                actor.stage = Stage::Ready(now);
            }
        }
    }

    fn take(&mut self, action: Action, ties: &mut Ties) -> Outcome {
        match action {
            Action::Spawn { actor, base } => {
                let stage = Stage::Ready(self.now);
                self.actors[actor] = Actor { base, stage };
            }
            Action::Wake { actor } => self.wake(actor),
            Action::BeginPoll => return Outcome::Polled(self.begin_poll(ties)),
            Action::EndPoll { actor } => self.end_poll(actor, ties),
            Action::Start { actor, wait, goal } => return self.start(actor, wait, goal, ties),
            Action::Poll { wait, expired } => return self.poll(wait, expired),
            Action::Cancel { wait } => self.cancel(wait, ties),
            Action::TryLock { actor, mutex } => {
                return self.change(|model| model.try_lock(actor, mutex));
            }
            Action::Unlock { mutex } => self.change(|model| model.pass_on(mutex, ties)),
            Action::Call(call) => return self.call(call, ties),
            Action::End { actor } => self.end(actor),
        }
        Outcome::Nothing
    }

    fn wake(&mut self, actor: usize) {
        let stage = &mut self.actors[actor].stage;
        match stage {
            Stage::Idle => *stage = Stage::Ready(self.now),
            Stage::Running { woken } => *woken = true,
            Stage::Ready(_) | Stage::Ended => {}
        }
    }

    fn begin_poll(&mut self, ties: &mut Ties) -> Option<usize> {
        let effective = self.effective();
        let ready = (0..ACTORS).filter_map(|actor| match self.actors[actor].stage {
            Stage::Ready(since) => Some((actor, (effective[actor], Reverse(since)))),
            _ => None,
        });
        let actor = ties.best(ready)?;
        self.actors[actor].stage = Stage::Running { woken: false };
        self.poll_began = self.tick();
        Some(actor)
    }

    /// Grants and loans from before the poll lapse, the oldest first.
    fn end_poll(&mut self, actor: usize, ties: &mut Ties) {
        let mut stale: Vec<_> = (self.waits.iter())
            .filter_map(|(&id, wait)| match wait.place {
                Place::Granted(_, at) | Place::Joining(_, Loan::Renewed(at))
                    if wait.actor == actor && at < self.poll_began =>
                {
                    Some((at, id))
                }
                _ => None,
            })
            .collect();
        stale.sort_unstable();
        for (_, id) in stale {
            self.change(|model| match model.waits[&id].place {
                Place::Granted(mutex, _) => {
                    model.pass_on(mutex, ties);
                    model.wait(id).place = Place::Lapsed(mutex);
                }
                Place::Joining(task, _) => model.wait(id).place = Place::Joining(task, Loan::Ended),
                _ => {}
            });
        }
        let woken = self.actors[actor].stage == Stage::Running { woken: true };
        self.actors[actor].stage = Stage::Idle;
        if woken {
            self.wake(actor);
        }
    }

    fn start(&mut self, actor: usize, id: WaitId, goal: Goal, ties: &mut Ties) -> Outcome {
        let place = match goal {
            Goal::Lock { mutex } => Place::Lapsed(mutex),
            Goal::Wait { condvar, .. } => Place::OnCondvar(condvar),
            Goal::Join { actor, .. } if self.actors[actor].stage == Stage::Ended => Place::Joined,
            Goal::Join { actor, .. } => Place::Joining(actor, Loan::Ended),
        };
        let (since, notice) = (self.tick(), Notice::None);
        let wait = Wait {
            actor,
            goal,
            place,
            since,
            notice,
        };
        self.change(|model| model.waits.insert(id, wait));
        if let Goal::Wait { mutex, .. } = goal {
            self.change(|model| model.pass_on(mutex, ties));
        }
        self.poll(id, false)
    }

    fn poll(&mut self, id: WaitId, expired: bool) -> Outcome {
        if expired && matches!(self.waits[&id].place, Place::OnCondvar(_)) {
            self.leave_condvar(id, Notice::GaveUp);
        }
        let Wait {
            actor,
            place,
            notice,
            ..
        } = self.waits[&id];
        let outcome = self.change(|model| match place {
            Place::OnCondvar(_) | Place::InLine(_) => Outcome::Nothing,
            Place::Joining(task, _) => {
                let loan = if is_behind_combinator(id) {
                    Loan::Lasting
                } else {
                    Loan::Renewed(model.tick())
                };
                model.wait(id).place = Place::Joining(task, loan);
                Outcome::Nothing
            }
            Place::Joined => Outcome::Joined,
            Place::Granted(mutex, _) => {
                model.holders[mutex] = Some(actor);
                Outcome::Owns
            }
            Place::Lapsed(mutex) => {
                let outcome = model.try_lock(actor, mutex);
                model.wait(id).place = Place::InLine(mutex);
                outcome
            }
        });
        if outcome != Outcome::Nothing {
            self.waits.remove(&id);
        }
        match (outcome, notice) {
            (Outcome::Owns, Notice::GaveUp) => Outcome::OwnsUnnotified,
            _ => outcome,
        }
    }

    /// Whether `actor` may have `mutex` now. If that means stealing, the loser is back in its place.
    fn make_way(&mut self, actor: usize, mutex: usize) -> bool {
        let effective = self.effective();
        match self.pending(mutex) {
            None => self.holders[mutex].is_none(),
            Some(loser) if effective[actor] > effective[self.waits[&loser].actor] => {
                self.wait(loser).place = Place::InLine(mutex);
                true
            }
            Some(_) => false,
        }
    }

    fn try_lock(&mut self, actor: usize, mutex: usize) -> Outcome {
        if !self.make_way(actor, mutex) {
            return Outcome::Nothing;
        }
        self.holders[mutex] = Some(actor);
        Outcome::Owns
    }

    /// Frees a mutex, or grants it to the first in line. That is chosen as priorities stood before.
    fn pass_on(&mut self, mutex: usize, ties: &mut Ties) {
        let first = self.first_at(Place::InLine(mutex), ties);
        self.holders[mutex] = None;
        if let Some(first) = first {
            self.grant(first, mutex);
        }
    }

    fn grant(&mut self, id: WaitId, mutex: usize) {
        self.wait(id).place = Place::Granted(mutex, self.tick());
        self.wake(self.waits[&id].actor);
    }

    fn cancel(&mut self, id: WaitId, ties: &mut Ties) {
        if let Wait {
            goal: Goal::Wait { condvar, .. },
            notice: Notice::One,
            ..
        } = self.waits[&id]
        {
            self.notify_first(condvar, Notice::One, ties);
        }
        self.change(|model| {
            if let Place::Granted(mutex, _) = model.waits[&id].place {
                model.pass_on(mutex, ties);
            }
            model.waits.remove(&id);
        });
    }

    fn call(&mut self, call: Call, ties: &mut Ties) -> Outcome {
        match call {
            Call::NotifyOne { condvar } => {
                Outcome::Notified(self.notify_first(condvar, Notice::One, ties).into())
            }
            Call::NotifyAll { condvar } => {
                let moved =
                    std::iter::repeat_with(|| self.notify_first(condvar, Notice::All, ties));
                Outcome::Notified(moved.take_while(|&moved| moved).count())
            }
            Call::SetPriority { actor, base } => {
                self.change(|model| model.actors[actor].base = base);
                Outcome::Nothing
            }
        }
    }

    fn notify_first(&mut self, condvar: usize, notice: Notice, ties: &mut Ties) -> bool {
        let Some(id) = self.first_at(Place::OnCondvar(condvar), ties) else {
            return false;
        };
        let mutex = self.leave_condvar(id, notice);
        self.change(
            |model| match model.make_way(model.waits[&id].actor, mutex) {
                true => model.grant(id, mutex),
                false => model.wait(id).place = Place::InLine(mutex),
            },
        );
        true
    }

    /// Returns the mutex, at which the waiter's turn counts from now.
    fn leave_condvar(&mut self, id: WaitId, notice: Notice) -> usize {
        let now = self.tick();
        let wait = self.wait(id);
        let Goal::Wait { mutex, .. } = wait.goal else {
            unreachable!("only `wait` leads to a condvar")
        };
        (wait.place, wait.since, wait.notice) = (Place::Lapsed(mutex), now, notice);
        mutex
    }

    fn end(&mut self, actor: usize) {
        self.actors[actor].stage = Stage::Ended;
        let joiner = self
            .find(|wait| matches!(wait.place, Place::Joining(task, _) if task == actor))
            .next();
        if let Some(id) = joiner {
            self.wait(id).place = Place::Joined;
            self.wake(self.waits[&id].actor);
        }
    }
}
