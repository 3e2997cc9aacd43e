//! The naive model: flat lists, with every priority worked out from scratch whenever it is needed.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::mem;

use crate::action::{Action, Goal, Observation, Outcome, WaitId, is_behind_combinator};
use crate::pools::Share;
use crate::program::{ACTORS, Call, Level, MUTEXES, Pool};
use crate::ties::Ties;

/// Orders arrivals. Those that share a time are in no particular order.
type Time = u32;

/// Which times are compared with each other.
#[derive(Clone, Copy, PartialEq)]
enum Clock {
    Polls,
    Worker,
    Mutexes,
    Pool(Pool),
    Line(Goal),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Model {
    actors: [Actor; ACTORS],
    pub holders: [Option<usize>; MUTEXES],
    pub waits: BTreeMap<WaitId, Wait>,
    pub shares: BTreeMap<WaitId, Share>,
    pub receiver: Option<usize>,
    pub callee: Option<usize>,
    pub is_signal_kept: bool,
    now: Time,
    poll_began: Time,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Actor {
    base: Level,
    stage: Stage,
    is_notifier: bool,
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
pub struct Wait {
    pub actor: usize,
    pub goal: Goal,
    pub place: Place,
    pub since: Time,
    pub notice: Notice,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    OnCondvar(usize),
    InLine(usize),
    /// The pending owner of a mutex, from this time on.
    Granted(usize, Time),
    /// It wants a mutex, but is out of line until its next poll.
    Lapsed(usize),
    Joining(usize, Loan),
    Joined,
    InPool(Pool),
    /// Like `Granted` and `Lapsed`, for units of a pool.
    Promised(Pool, Time),
    OutOfPool(Pool),
    Listening,
    Calling,
    ServedBy(usize),
    Told,
}

/// What a join lends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loan {
    /// It was made behind a combinator's waker.
    Lasting,
    Renewed(Time),
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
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
            model.serve_pools(self, ties);
            let effective = model.effective();
            model.requeue_actors(self);
            model.forget_times();
            (model, Observation { outcome, effective })
        })
    }

    /// The least priorities at which nobody is below its base, or below one who waits for it.
    pub fn effective(&self) -> [Level; ACTORS] {
        let mut effective = self.actors.map(|actor| actor.base);
        let mut loans = Vec::new();
        for wait in self.waits.values() {
            loans.extend(self.borrowers(wait).into_iter().map(|to| (wait.actor, to)));
        }
        while let Some(&(from, to)) = loans
            .iter()
            .find(|&&(from, to)| effective[from] > effective[to])
        {
            effective[to] = effective[from];
        }
        effective
    }

    fn borrowers(&self, wait: &Wait) -> Vec<usize> {
        match (wait.place, wait.goal) {
            (Place::InLine(mutex), _) => Vec::from_iter(self.owner(mutex)),
            (Place::Joining(_, Loan::Ended), _) => vec![],
            (Place::Joining(actor, _), Goal::Join { lends: true, .. })
            | (Place::ServedBy(actor), _) => vec![actor],
            (Place::InPool(pool), _) => self.owners_of(pool),
            (Place::Listening, _) => (0..ACTORS)
                .filter(|&actor| self.actors[actor].is_notifier)
                .collect(),
            (Place::Calling, _) => Vec::from_iter(self.callee),
            _ => vec![],
        }
    }

    pub fn find(&self, test: impl Fn(&Wait) -> bool) -> impl Iterator<Item = WaitId> {
        (self.waits.iter()).filter_map(move |(&id, wait)| test(wait).then_some(id))
    }

    pub fn first_at(&self, place: Place, ties: &mut Ties) -> Option<WaitId> {
        self.first_by(self.effective(), place, ties)
    }

    pub fn first_by(
        &self,
        effective: [Level; ACTORS],
        place: Place,
        ties: &mut Ties,
    ) -> Option<WaitId> {
        ties.best(self.find(|wait| wait.place == place).map(|id| {
            let wait = &self.waits[&id];
            (id, (effective[wait.actor], Reverse(wait.since)))
        }))
    }

    pub fn wait(&mut self, id: WaitId) -> &mut Wait {
        self.waits.get_mut(&id).expect("the future exists")
    }

    pub fn tick(&mut self) -> Time {
        self.now += 1;
        self.now
    }

    /// Makes one change. Waiters whose priority it changes go behind their new equals.
    pub fn change<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        let (waits, old) = (self.waits.clone(), self.effective());
        let result = change(self);
        self.change_since(waits, old);
        result
    }

    /// Counts all that has happened since it had these waits and priorities as one change.
    pub fn change_since(&mut self, waits: BTreeMap<WaitId, Wait>, old: [Level; ACTORS]) {
        let (now, new) = (self.tick(), self.effective());
        for (id, wait) in &mut self.waits {
            let stayed = waits.get(id).is_some_and(|was| was.place == wait.place);
            let queues = matches!(
                wait.place,
                Place::InLine(_)
                    | Place::OnCondvar(_)
                    | Place::InPool(_)
                    | Place::Listening
                    | Place::Calling
            );
            if stayed && queues {
                let has_moved = old[wait.actor] != new[wait.actor];
                wait.since = if has_moved { now } else { waits[id].since };
            }
        }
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

    /// Keeps of each time only its order among those that it is compared with, so that states that ties have
    /// set apart become equal again.
    fn forget_times(&mut self) {
        let mut times = vec![(Clock::Polls, &mut self.poll_began)];
        for actor in &mut self.actors {
            if let Stage::Ready(since) = &mut actor.stage {
                times.push((Clock::Worker, since));
            }
        }
        for wait in self.waits.values_mut() {
            let line = match wait.goal {
                Goal::Lock { .. } | Goal::Wait { .. } => Clock::Mutexes,
                Goal::Take { pool, .. } => Clock::Pool(pool),
                other => Clock::Line(other),
            };
            times.push((line, &mut wait.since));
            if let Place::Granted(_, at)
            | Place::Promised(_, at)
            | Place::Joining(_, Loan::Renewed(at)) = &mut wait.place
            {
                times.push((Clock::Polls, at));
            }
        }
        let old: Vec<_> = times.iter().map(|(kind, time)| (*kind, **time)).collect();
        for (kind, time) in times {
            let is_earlier = |other: &&(_, Time)| other.0 == kind && other.1 < *time;
            *time = old.iter().filter(is_earlier).count() as Time;
        }
        self.now = old.len() as Time;
    }

    fn take(&mut self, action: Action, ties: &mut Ties) -> Outcome {
        match action {
            Action::Spawn { actor, base } => {
                let stage = Stage::Ready(self.now);
                self.actors[actor] = Actor {
                    base,
                    stage,
                    is_notifier: false,
                };
            }
            Action::Wake { actor } => self.wake(actor),
            Action::BeginPoll => return Outcome::Polled(self.begin_poll(ties)),
            Action::EndPoll { actor } => self.end_poll(actor, ties),
            Action::Start { actor, wait, goal } => return self.start(actor, wait, goal, ties),
            Action::Poll { wait, expired } => return self.poll(wait, expired, ties),
            Action::Cancel { wait } => self.cancel(wait, ties),
            Action::TryLock { actor, mutex } => {
                return self.change(|model| model.try_lock(actor, mutex));
            }
            Action::Unlock { mutex } => self.change(|model| model.pass_on(mutex, ties)),
            Action::Call(call) => return self.call(call, ties),
            Action::End { actor } => self.end(actor),
            Action::TryTake {
                actor: owner,
                share: id,
                pool,
                count,
            } => {
                let share = Share { pool, count, owner };
                return self.change_pool(pool, ties, |model, ties| model.try_take(id, share, ties));
            }
            Action::Shrink { share, count } => self.shrink(share, count, ties),
            Action::AdoptShare { actor, share } => {
                self.change(|model| _ = model.shares.entry(share).and_modify(|it| it.owner = actor))
            }
            Action::AdoptReceiver { actor } => self.change(|model| model.receiver = Some(actor)),
            Action::Volunteer { actor } => {
                self.change(|model| model.actors[actor].is_notifier ^= true)
            }
            Action::Receive { actor } => return self.receive(actor, ties),
            Action::Answer { call } => self.answer(call),
        }
        Outcome::Nothing
    }

    pub fn wake(&mut self, actor: usize) {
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
                Place::Granted(_, at)
                | Place::Promised(_, at)
                | Place::Joining(_, Loan::Renewed(at))
                    if wait.actor == actor && at < self.poll_began =>
                {
                    Some((at, id))
                }
                _ => None,
            })
            .collect();
        stale.sort_unstable();
        for (_, id) in stale {
            let before = self.clone();
            if let Place::Promised(pool, _) = self.waits[&id].place {
                self.change_pool(pool, ties, |model, _| {
                    model.wait(id).place = Place::OutOfPool(pool)
                });
            }
            self.change(|model| match model.waits[&id].place {
                Place::Granted(mutex, _) => {
                    model.pass_on(mutex, ties);
                    model.wait(id).place = Place::Lapsed(mutex);
                }
                Place::Joining(task, _) => model.wait(id).place = Place::Joining(task, Loan::Ended),
                _ => {}
            });
            self.serve_pools(&before, ties);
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
            Goal::Take { pool, .. } => Place::OutOfPool(pool),
            Goal::Signal if mem::take(&mut self.is_signal_kept) => Place::Told,
            Goal::Signal => Place::Listening,
            Goal::Answer => Place::Calling,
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
        self.poll(id, false, ties)
    }

    fn poll(&mut self, id: WaitId, expired: bool, ties: &mut Ties) -> Outcome {
        if let Place::Promised(pool, _) | Place::OutOfPool(pool) = self.waits[&id].place {
            return self.poll_take(id, pool, ties);
        }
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
            Place::Told => Outcome::Told,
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
            _ => Outcome::Nothing,
        });
        if outcome != Outcome::Nothing {
            self.waits.remove(&id);
        }
        match (outcome, notice) {
            (Outcome::Owns, Notice::GaveUp) => Outcome::OwnsUnnotified,
            _ => outcome,
        }
    }

    fn cancel(&mut self, id: WaitId, ties: &mut Ties) {
        match (self.waits[&id].goal, self.waits[&id].notice) {
            (Goal::Take { pool, .. }, _) => {
                return self.change_pool(pool, ties, |model, _| _ = model.waits.remove(&id));
            }
            (Goal::Signal, Notice::One) => self.signal_one(ties),
            _ => {}
        }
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
            Call::SignalOne => {
                self.signal_one(ties);
                Outcome::Nothing
            }
            Call::SignalAll => {
                self.signal_all();
                Outcome::Nothing
            }
            Call::SetPriority { actor, base } => {
                self.change(|model| model.actors[actor].base = base);
                Outcome::Nothing
            }
        }
    }

    fn end(&mut self, actor: usize) {
        self.actors[actor].stage = Stage::Ended;
        self.actors[actor].is_notifier = false;
        self.receiver.take_if(|owner| *owner == actor);
        self.callee.take_if(|owner| *owner == actor);
        let joiner = self
            .find(|wait| matches!(wait.place, Place::Joining(task, _) if task == actor))
            .next();
        if let Some(id) = joiner {
            self.wait(id).place = Place::Joined;
            self.wake(self.waits[&id].actor);
        }
    }
}
