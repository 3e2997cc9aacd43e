//! The rules for mutexes and their condition variables.

use crate::action::{Goal, Outcome, WaitId};
use crate::rules::{Model, Notice, Place};
use crate::ties::Ties;

impl Model {
    pub fn owner(&self, mutex: usize) -> Option<usize> {
        self.holders[mutex].or_else(|| Some(self.waits[&self.pending(mutex)?].actor))
    }

    fn pending(&self, mutex: usize) -> Option<WaitId> {
        self.find(|wait| matches!(wait.place, Place::Granted(granted, _) if granted == mutex))
            .next()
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

    pub fn try_lock(&mut self, actor: usize, mutex: usize) -> Outcome {
        if !self.make_way(actor, mutex) {
            return Outcome::Nothing;
        }
        self.holders[mutex] = Some(actor);
        Outcome::Owns
    }

    /// Frees a mutex, or grants it to the first in line. That is chosen as priorities stood before.
    pub fn pass_on(&mut self, mutex: usize, ties: &mut Ties) {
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

    pub fn notify_first(&mut self, condvar: usize, notice: Notice, ties: &mut Ties) -> bool {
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
    pub fn leave_condvar(&mut self, id: WaitId, notice: Notice) -> usize {
        let now = self.tick();
        let wait = self.wait(id);
        let Goal::Wait { mutex, .. } = wait.goal else {
            unreachable!("only `wait` leads to a condvar")
        };
        (wait.place, wait.since, wait.notice) = (Place::Lapsed(mutex), now, notice);
        mutex
    }
}
