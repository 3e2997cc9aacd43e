//! How an actor obeys the orders that concern the [props](crate::props).

use std::sync::Arc;

use futures::FutureExt;

use crate::action::{Action, Goal, Outcome};
use crate::program::{Pool, PropOrder};
use crate::stage::{Gain, Stage, pick};

impl Stage {
    /// `may_wait` says whether it has room for another future.
    pub fn use_props(&mut self, actor: usize, order: PropOrder, may_wait: bool) {
        match order {
            PropOrder::Take { .. } | PropOrder::Listen | PropOrder::Ask if !may_wait => {}
            PropOrder::Take { pool, count } => {
                let future = self.props.take(pool, count).map(Gain::Units).boxed();
                self.start(
                    actor,
                    Goal::Take { pool, count },
                    Some(future),
                    Arc::default(),
                );
            }
            PropOrder::Listen => {
                let notified = self.props.notify.clone().notified_owned();
                let future = notified.map(|()| Gain::Word).boxed();
                self.start(actor, Goal::Signal, Some(future), Arc::default());
            }
            PropOrder::Ask => {
                let (caller, id) = (self.props.caller.clone(), self.last_wait + 1);
                let future = async move { caller.call(id).await.map(|()| Gain::Word).unwrap() };
                self.start(actor, Goal::Answer, Some(future.boxed()), Arc::default());
            }
            PropOrder::TryTake { pool, count } => self.try_take(actor, pool, count),
            PropOrder::GiveBack { nth } => self.shrink(actor, nth, 0),
            PropOrder::Shrink { nth } => self.shrink(actor, nth, 1),
            PropOrder::AdoptShare { from } => {
                if let Some((share, mut units)) = self.actors[from].shares.pop() {
                    units.adopt();
                    self.actors[actor].shares.push((share, units));
                    self.report(Action::AdoptShare { actor, share }, Outcome::Nothing);
                }
            }
            PropOrder::AdoptReceiver => {
                self.props.receiver.adopt();
                self.report(Action::AdoptReceiver { actor }, Outcome::Nothing);
            }
            PropOrder::Volunteer => {
                let notifier = &mut self.actors[actor].notifier;
                *notifier = notifier.is_none().then(|| self.props.notify.adopt());
                self.report(Action::Volunteer { actor }, Outcome::Nothing);
            }
            PropOrder::Receive => {
                let call = self.props.callee.try_recv().ok();
                let outcome = call
                    .as_ref()
                    .map_or(Outcome::Nothing, |call| Outcome::Received(call.0));
                self.actors[actor].calls.extend(call);
                self.report(Action::Receive { actor }, outcome);
            }
            PropOrder::Answer => self.answer(actor),
        }
    }

    /// Gives back and answers all that it has. What it has adopted it keeps to its end.
    pub fn clear_props(&mut self, actor: usize) {
        (0..self.actors[actor].shares.len()).for_each(|_| self.shrink(actor, 0, 0));
        (0..self.actors[actor].calls.len()).for_each(|_| self.answer(actor));
    }

    fn try_take(&mut self, actor: usize, pool: Pool, count: usize) {
        self.last_wait += 1;
        let (share, units) = (self.last_wait, self.props.try_take(pool, count));
        let outcome = units.as_ref().map_or(Outcome::Nothing, |_| Outcome::Owns);
        self.actors[actor]
            .shares
            .extend(units.map(|units| (share, units)));
        self.report(
            Action::TryTake {
                actor,
                share,
                pool,
                count,
            },
            outcome,
        );
    }

    fn shrink(&mut self, actor: usize, nth: usize, count: usize) {
        let shares = &mut self.actors[actor].shares;
        if let Some(nth) = pick(shares, nth) {
            let (share, units) = shares.remove(nth);
            match count {
                0 => drop(units),
                _ => shares.push((share, units.shrink())),
            }
            self.report(Action::Shrink { share, count }, Outcome::Nothing);
        }
    }

    fn answer(&mut self, actor: usize) {
        if let Some((call, reply)) = self.actors[actor].calls.pop() {
            let _ = reply.send(());
            self.report(Action::Answer { call }, Outcome::Nothing);
        }
    }
}
