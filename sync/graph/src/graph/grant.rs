//! Lines that hand out permits: grants, stealing and lapsing. A mutex is such a line with one permit.

use async_pi_kernel::Priority;

use super::BATCH;
use super::access::Locked;
use super::agent::Agent;
use super::deferred;
use super::hold::Hold;
use super::wait::{State, Terms, Wait, Wants};
use super::waiter::{Place, Waiter};
use crate::event::LockEventKind as Event;
use crate::id::AgentId;
use crate::plist::Ranked;
use crate::pool::Pooled;

impl Locked<'_> {
    /// One poll of a future that wants `count` permits, and has `place` in this line or in none.
    #[inline]
    pub fn acquire(
        &self,
        count: usize,
        place: &mut Place,
        waiter: &mut Waiter,
    ) -> Option<&'static Hold> {
        let Some(wait) = place.wait().filter(|wait| wait.line().is_some()) else {
            let hold = self.try_acquire(count, waiter);
            match hold {
                Some(_) => drop(place.clear()),
                None => place.set(self.join(waiter, Wants::Permits(count), Terms::Lasting)),
            }
            return hold;
        };
        self.renew(wait, waiter, Terms::Lasting);
        let hold = match wait.state.get() {
            State::Queued => return None,
            State::Granting | State::Granted => self.collect(wait),
            State::Aside => {
                let Some(hold) = self.try_acquire(count, waiter) else {
                    self.enqueue(wait);
                    self.observe_wait(wait);
                    // Its old place may be in front of an equal that wants more than there is.
                    self.serve();
                    return None;
                };
                hold
            }
        };
        self.remove_wait(wait);
        place.clear();
        Some(hold)
    }

    /// Takes `count` permits if that needs no waiting.
    #[inline]
    pub fn try_acquire(&self, count: usize, waiter: &Waiter) -> Option<&'static Hold> {
        if !self.make_way(count, waiter.priority()) {
            return None;
        }
        self.permits.set(self.permits.get() - count);
        let hold = self.add_hold(Hold::take(), waiter.id, waiter.agent);
        self.observe(hold.agent.get(), Event::Acquire);
        self.serve();
        Some(hold)
    }

    /// Whether a newcomer may have `count` permits now. It passes only strictly lower waiters, and takes what
    /// it lacks from the lowest pending owners, who go back to their places.
    #[inline]
    pub(super) fn make_way(&self, count: usize, priority: Priority) -> bool {
        self.waiters.top() < Some(priority)
            && (self.permits.get() >= count
                || self.has_pending_below(priority) && self.steal(count, priority))
    }

    /// Whether a newcomer at `priority` could steal anything.
    #[inline]
    pub fn has_pending_below(&self, priority: Priority) -> bool {
        self.pending
            .last()
            .is_some_and(|last| last.priority() < priority)
    }

    fn steal(&self, count: usize, priority: Priority) -> bool {
        let lower = self.pending.seek(priority.below(), 0);
        let lower = std::iter::successors(lower, |wait| wait.behind()).take(BATCH + 1);
        let (victims, loot) = lower.fold((0, 0usize), |(victims, loot), wait| {
            (victims + 1, loot.saturating_add(wait.permits()))
        });
        let lacking = count - self.permits.get();
        // Of more victims than a batch, each has at least one permit.
        if loot < lacking || victims > BATCH && lacking > BATCH {
            return false;
        }
        while let Some(loser) = self.pending.last().filter(|_| self.permits.get() < count) {
            self.revoke_grant(loser);
            self.enqueue(loser);
            self.observe(loser.agent.get(), Event::Stolen);
        }
        true
    }

    /// Gives back `count` permits, and ends the hold with which they were taken.
    #[inline]
    pub fn give_back(&self, count: usize, hold: Option<&'static Hold>) {
        if let Some(hold) = hold {
            self.observe(hold.agent.get(), Event::Release);
            self.remove_owner(hold);
        }
        self.permits.set(self.permits.get() + count);
        self.serve();
    }

    #[inline]
    pub(super) fn can_serve(&self) -> bool {
        self.picked.get() != 0
            || self
                .waiters
                .first()
                .is_some_and(|first| match first.wants.get() {
                    Wants::Permits(count) => count <= self.permits.get(),
                    Wants::ThreadLock(sleeper) => sleeper.is_due(),
                    _ => false,
                })
    }

    /// Serves the waiters that can be, from the front.
    #[inline]
    pub fn serve(&self) {
        if self.can_serve() {
            self.serve_batch();
        }
    }

    fn serve_batch(&self) {
        for _ in 0..BATCH {
            let was_settled = !deferred::is_unsettled();
            match (self.first_picked(), self.waiters.first()) {
                (Some(picked), _) => self.release(picked, super::Notice::All),
                (None, Some(first)) => match first.wants.get() {
                    Wants::ThreadLock(sleeper) => sleeper.call(first),
                    _ => self.grant(first),
                },
                (None, None) => {}
            }
            if !self.can_serve() {
                return;
            }
            // A waiter that has moved to another line has changed priorities, and perhaps the order here.
            if was_settled && deferred::is_unsettled() {
                break;
            }
        }
        self.serve_later();
    }

    /// Makes a wait a pending owner of permits that are there.
    #[inline]
    pub(super) fn grant(&self, wait: &'static Wait) {
        self.set_aside(wait);
        self.permits.set(self.permits.get() - wait.permits());
        wait.state.set(State::Granting);
        self.pending.insert(wait);
        self.add_hold_of(wait);
        self.observe(wait.agent.get(), Event::Grant);
        self.wake(wait);
    }

    #[inline]
    pub(super) fn add_hold_of(&self, wait: &Wait) {
        let (hold, agent) = (wait.hold.get().unwrap_or_else(Hold::take), wait.agent.get());
        self.add_hold(hold, agent.map_or(AgentId::ANONYMOUS, Agent::id), agent);
        hold.is_pending.set(true);
        wait.hold.set(Some(hold));
    }

    /// Wakes the task itself, whatever waker the future left, and lets the grant lapse from here on.
    #[inline]
    pub(super) fn confirm_grant(&self, wait: &'static Wait) {
        if let Some(agent) = wait.agent.get() {
            wait.state.set(State::Granted);
            let lock = self.graph.lock_agent(agent);
            wait.stamp.set(agent.now());
            agent.set_lapsing(wait, true);
            drop(lock);
            self.wake_agent_of(wait);
        }
    }

    /// Sets a pending owner aside, and returns its hold.
    #[inline]
    fn end_grant(&self, wait: &'static Wait) -> &'static Hold {
        self.pending.remove(wait);
        wait.state.set(State::Aside);
        let hold = wait.hold.take().expect("a pending owner has a hold");
        hold.is_pending.set(false);
        hold
    }

    #[inline]
    fn collect(&self, wait: &'static Wait) -> &'static Hold {
        self.observe(wait.agent.get(), Event::Acquire);
        self.end_grant(wait)
    }

    /// Takes its permits back from a pending owner. The caller has to serve the line.
    pub(super) fn revoke_grant(&self, wait: &'static Wait) {
        self.remove_owner(self.end_grant(wait));
        self.permits.set(self.permits.get() + wait.permits());
        if let Some(agent) = wait.agent.get() {
            let _lock = self.graph.lock_agent(agent);
            agent.set_lapsing(wait, false);
        }
    }

    /// The same, because it did not collect them.
    pub(super) fn lapse(&self, wait: &'static Wait) {
        self.observe(wait.agent.get(), Event::Lapse);
        self.revoke_grant(wait);
    }
}
