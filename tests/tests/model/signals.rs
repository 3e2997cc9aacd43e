//! The rules for a `Notify` and for a call channel.

use crate::action::{Outcome, WaitId};
use crate::rules::{Model, Notice, Place};
use crate::ties::Ties;

impl Model {
    pub fn signal_one(&mut self, ties: &mut Ties) {
        match self.first_at(Place::Listening, ties) {
            Some(first) => self.change(|model| model.conclude(first, Notice::One)),
            None => self.is_signal_kept = true,
        }
    }

    pub fn signal_all(&mut self) {
        let all: Vec<_> = self.find(|wait| wait.place == Place::Listening).collect();
        self.change(|model| {
            all.into_iter()
                .for_each(|id| model.conclude(id, Notice::All))
        });
    }

    /// Ends a wait, but for the poll that sees that.
    fn conclude(&mut self, id: WaitId, notice: Notice) {
        let wait = self.wait(id);
        (wait.place, wait.notice) = (Place::Told, notice);
        self.wake(self.waits[&id].actor);
    }

    /// The actor becomes the callee, and then takes the first call.
    pub fn receive(&mut self, actor: usize, ties: &mut Ties) -> Outcome {
        let first = self.first_at(Place::Calling, ties);
        self.change(|model| {
            model.callee = Some(actor);
            first.map_or(Outcome::Nothing, |first| {
                model.wait(first).place = Place::ServedBy(actor);
                Outcome::Received(first)
            })
        })
    }

    /// The caller may have given up.
    pub fn answer(&mut self, call: WaitId) {
        if self.waits.contains_key(&call) {
            self.change(|model| model.conclude(call, Notice::None));
        }
    }
}
