//! The rules for what hands out several units: a read-write lock, a semaphore and room in a channel.

use std::cmp::Reverse;

use crate::action::{Goal, Outcome, WaitId};
use crate::program::{ACTORS, Level, Pool, UNITS};
use crate::rules::{Model, Place};
use crate::ties::Ties;

/// Units that have been taken. It has the id of the future or the call that took them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    pub pool: Pool,
    pub count: usize,
    pub owner: usize,
}

impl Model {
    /// Those who inherit from the waiters. Room in a channel is the receiver's, whoever has reserved it.
    pub fn owners_of(&self, pool: Pool) -> Vec<usize> {
        let pending = self.promised(pool).map(|id| self.waits[&id].actor);
        let mut owners: Vec<_> = pending.collect();
        match pool {
            Pool::Room => owners.extend(self.receiver),
            _ => owners.extend(self.shares_of(pool).map(|share| share.owner)),
        }
        owners
    }

    fn shares_of(&self, pool: Pool) -> impl Iterator<Item = &Share> {
        self.shares.values().filter(move |share| share.pool == pool)
    }

    fn promised(&self, pool: Pool) -> impl Iterator<Item = WaitId> {
        self.find(move |wait| matches!(wait.place, Place::Promised(of, _) if of == pool))
    }

    fn wanted(&self, id: WaitId) -> usize {
        match self.waits[&id].goal {
            Goal::Take { count, .. } => count,
            goal => unreachable!("{goal:?} takes no units"),
        }
    }

    fn free(&self, pool: Pool) -> usize {
        let taken: usize = self.shares_of(pool).map(|share| share.count).sum();
        UNITS - taken - self.promised(pool).map(|id| self.wanted(id)).sum::<usize>()
    }

    /// Makes one change to a pool, and serves its line as priorities stood before.
    pub fn change_pool<R>(
        &mut self,
        pool: Pool,
        ties: &mut Ties,
        change: impl FnOnce(&mut Self, &mut Ties) -> R,
    ) -> R {
        let effective = self.effective();
        self.change(|model| {
            let result = change(model, ties);
            model.serve(pool, effective, ties);
            result
        })
    }

    fn has_enough_for_any(&self, pool: Pool) -> bool {
        (self.find(|wait| wait.place == Place::InPool(pool)))
            .any(|id| self.wanted(id) <= self.free(pool))
    }

    fn serve(&mut self, pool: Pool, effective: [Level; ACTORS], ties: &mut Ties) {
        while self.has_enough_for_any(pool)
            && let Some(first) = self.first_by(effective, Place::InPool(pool), ties)
            && self.wanted(first) <= self.free(pool)
        {
            self.wait(first).place = Place::Promised(pool, self.tick());
            self.wake(self.waits[&first].actor);
        }
    }

    /// Serves those whom a change of priorities since `before` has put in front. That may be part of the change,
    /// so that the priorities in between never come about.
    pub fn serve_pools(&mut self, before: &Self, ties: &mut Ties) {
        if !Pool::ALL.iter().any(|&pool| self.has_enough_for_any(pool)) {
            return;
        }
        let promised = |model: &Self| Pool::ALL.map(|pool| model.promised(pool).count());
        let (at_first, mut so_far) = (promised(self), None);
        while so_far.replace(promised(self)) != Some(promised(self)) {
            for pool in Pool::ALL {
                if self.has_enough_for_any(pool) {
                    self.change_pool(pool, ties, |_, _| ());
                }
            }
        }
        if so_far != Some(at_first) && ties.best([(0, ()), (1, ())].into_iter()) == Some(1) {
            self.change_since(before.waits.clone(), before.effective());
        }
    }

    /// Takes a share if no equal waits, and enough is free or promised to those who are lower.
    pub fn try_take(&mut self, id: WaitId, share: Share, ties: &mut Ties) -> Outcome {
        let (effective, Share { pool, count, owner }) = (self.effective(), share);
        let is_lower = |model: &Self, id| effective[model.waits[&id].actor] < effective[owner];
        let losers = self.promised(pool).filter(|&id| is_lower(self, id));
        let loot: usize = losers.map(|id| self.wanted(id)).sum();
        let is_first =
            (self.find(|wait| wait.place == Place::InPool(pool))).all(|id| is_lower(self, id));
        if !is_first || self.free(pool) + loot < count {
            return Outcome::Nothing;
        }
        while self.free(pool) < count {
            let last = ties.best(self.promised(pool).map(|id| {
                let wait = &self.waits[&id];
                (id, (Reverse(effective[wait.actor]), wait.since))
            }));
            self.wait(last.expect("there is enough")).place = Place::InPool(pool);
        }
        self.shares.insert(id, share);
        Outcome::Owns
    }

    /// One poll of a future that has been promised its units, or is out of line.
    pub fn poll_take(&mut self, id: WaitId, pool: Pool, ties: &mut Ties) -> Outcome {
        let (owner, count) = (self.waits[&id].actor, self.wanted(id));
        let share = Share { pool, count, owner };
        self.change_pool(pool, ties, |model, ties| {
            let outcome = match model.waits[&id].place {
                Place::Promised(..) => {
                    model.shares.insert(id, share);
                    Outcome::Owns
                }
                _ => model.try_take(id, share, ties),
            };
            match outcome {
                Outcome::Owns => _ = model.waits.remove(&id),
                _ => model.wait(id).place = Place::InPool(pool),
            }
            outcome
        })
    }

    /// Leaves a share `count` of its units.
    pub fn shrink(&mut self, id: WaitId, count: usize, ties: &mut Ties) {
        self.change_pool(self.shares[&id].pool, ties, |model, _| match count {
            0 => _ = model.shares.remove(&id),
            _ => {
                _ = model
                    .shares
                    .entry(id)
                    .and_modify(|share| share.count = count)
            }
        });
    }
}
