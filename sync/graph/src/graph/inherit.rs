//! Settles lines, and so keeps effective priorities right. All of it runs in exclusive mode.
//!
//! The walk is a queue of unsettled lines. Each step handles one hold:
//!
//! | Step | What it does |
//! |---|---|
//! | 1 | gives the hold what its line lends now, or takes a former owner's away |
//! | 2 | if that is above its agent, raises the agent |
//! | 3 | if the agent may have depended on what it lost, asks what it still has: see [`search`](super::search) |
//! | 4 | moves the waits of an agent that has changed, which queues their lines in turn |
//!
//! Higher priorities go first, and at each priority rises go before falls. So when an agent is about to fall,
//! whatever is downstream of it has at least its priority, and a lower hold cannot be its own echo.
//!
//! A thread lets go of the graph after each batch of steps. The queue is everyone's, so a thread that is
//! preempted then leaves nothing that the next cannot finish.

use std::cmp::Reverse;

use async_pi_kernel::Priority;

use super::access::{Graph, Locked};
use super::agent::Agent;
use super::hold::Hold;
use super::line::Line;
use super::{BATCH, deferred, search};
use crate::event::LockEventKind as Event;
use crate::plist::{Ranked, Ticket};

/// The turns of the steps at one priority.
const RISE: Ticket = 0;
const FALL: Ticket = 1;
const AFTER_FALLS: Ticket = 2;

/// Whether a step has lowered a member of a cycle.
type InCycle = bool;

impl Graph {
    /// Takes a batch of the steps that the calling thread owes.
    pub(super) fn settle_batch(&self) {
        if !deferred::is_unsettled() {
            return;
        }
        self.gather_reports();
        let queue = &self.exclusive_state().queue;
        // A member of a cycle is lowered below what its neighbours still lend it. Nobody may see that.
        let (mut steps, mut in_cycle) = (0, false);
        while let Some(line) = queue
            .first()
            .filter(|line| Some(line.priority()) >= deferred::floor())
        {
            if steps == BATCH && !in_cycle {
                return;
            }
            steps += 1;
            let line = self.lock(line);
            in_cycle |= line.step();
            if line.is_settled() {
                queue.remove(line.line);
                line.is_queued.set(false);
                line.drop_reference();
            }
        }
        deferred::set_settled();
    }

    /// Step 4.
    fn set_effective(&self, agent: &Agent, effective: Priority) {
        agent.publish(agent.base(), effective);
        for wait in agent.waits.iter() {
            if let Some(line) = self.find(|| wait.line()) {
                line.follow_agent(wait);
            }
        }
        if !agent.id().is_thread() {
            self.announce(agent, effective);
        }
    }

    fn announce(&self, agent: &Agent, priority: Priority) {
        assert!(self.is_exclusive());
        // SAFETY: the agent is in the graph, so to end it would have to enter.
        unsafe { agent.occupant().as_ref() }.reprioritize(priority);
    }

    /// Steps 2 and 3, after something that supported `agent` has gone from `old` to `new`.
    fn update(&self, agent: &'static Agent, old: Priority, new: Priority) -> InCycle {
        let (effective, top) = (
            agent.effective(),
            agent.holds.top().unwrap_or(Priority::MIN),
        );
        let mut in_cycle = false;
        if new > old.max(effective) {
            self.set_effective(agent, new);
        } else if new <= old && old >= effective && agent.base() < effective {
            let kept = if top < effective {
                top.max(agent.base())
            } else {
                search::true_priority(self, agent)
            };
            if kept != effective {
                in_cycle = top >= effective;
                self.set_effective(agent, kept);
            }
        }
        if agent.id().is_thread() {
            self.announce(agent, top);
        }
        in_cycle
    }

    /// Finishes a walk that has entered a cycle.
    fn settle_all(&self) {
        while deferred::is_unsettled() {
            self.settle_batch();
        }
    }
}

impl Line {
    /// Its place in the queue: the highest priority that it has to give, take or serve, and its turn at that.
    pub(super) fn rank(&self) -> (Priority, Ticket) {
        let (priority, Reverse(turn)) = self
            .lending_rank()
            .max(self.serving_rank())
            .unwrap_or((Priority::MIN, Reverse(FALL)));
        (priority, turn)
    }

    fn lending_rank(&self) -> Option<(Priority, Reverse<Ticket>)> {
        let (lent, lends) = (self.lent.get(), self.lends());
        let next = self
            .owners
            .first()
            .filter(|_| lent != lends || self.stale.get() != 0)
            .map(Hold::priority);
        let highest = next.map(|old| old.max(lent).max(lends));
        let rises = next.is_some_and(|old| old < lends);
        Some((
            highest.max(self.owed().max())?,
            Reverse(if rises { RISE } else { FALL }),
        ))
    }

    /// A waiter that has risen to the front is served before it boosts anybody. One that another has fallen
    /// behind may be about to fall too.
    fn serving_rank(&self) -> Option<(Priority, Reverse<Ticket>)> {
        let top = self.waiters.top().filter(|_| self.must_serve.get())?;
        let has_risen = self.lends() > self.lent.get();
        Some((top, Reverse(if has_risen { RISE } else { AFTER_FALLS })))
    }

    /// The lowest rank that it will have before it is settled.
    pub(super) fn last_rank(&self) -> Priority {
        let to_serve = self.serving_rank().map(|(top, _)| top);
        self.owed()
            .chain(to_serve)
            .fold(self.rank().0, Priority::min)
    }

    /// What its former owners have yet to give back.
    fn owed(&self) -> impl Iterator<Item = Priority> {
        self.former_owners.iter().map(Hold::priority)
    }
}

impl Locked<'_> {
    /// Step 1. New owners come before former ones, so that an agent that is both does not fall in between.
    fn step(&self) -> InCycle {
        if self.must_serve.get()
            && (self.serving_rank()).is_none_or(|rank| Some(rank) >= self.lending_rank())
        {
            self.must_serve.set(false);
            self.serve();
            return false;
        }
        if self.lent.replace(self.lends()) != self.lends() {
            self.stale.set(self.owner_count.get());
        }
        let (hold, new) = if self.stale.get() != 0 {
            self.stale.set(self.stale.get() - 1);
            (self.owners.rotate(), self.lent.get())
        } else {
            (self.former_owners.first(), Priority::MIN)
        };
        let Some(hold) = hold else { return false };
        let (agent, old) = (hold.agent.get(), hold.priority());
        if hold.is_former.get() {
            self.former_owners.remove(hold);
            self.part_from_agent(hold);
            hold.free();
        } else {
            set_lent(hold, new);
            self.observe(agent.filter(|_| new > old), Event::Inherit);
        }
        agent.is_some_and(|agent| self.graph.update(agent, old, new))
    }
}

fn set_lent(hold: &'static Hold, lent: Priority) {
    if let Some(agent) = hold.agent.get().filter(|_| lent != hold.priority()) {
        agent.holds.reinsert(hold, lent, 0);
    }
}

impl Agent {
    /// Changes its base, and every priority that follows from that.
    pub fn set_base(&'static self, base: Priority) {
        let graph = self.await_turn_to_fall(base);
        if !self.admit(self.id()) {
            return self.publish(base, base);
        }
        let old = self.base();
        self.publish(base, self.effective());
        // A line that had nothing to lend it may have now. A hold that rises moves ahead of those still to come.
        let mut next = self.holds.first().filter(|_| base < old);
        while let Some(hold) = next {
            next = hold.behind();
            if !hold.is_former.get() {
                let line = graph.lock(hold.line());
                line.floor.set(line.floor.get().min(base));
                let lent = line.lends().min(self.effective());
                if lent > hold.priority() {
                    set_lent(hold, lent);
                    line.stale.set(line.owner_count.get());
                }
            }
        }
        if graph.update(self, old, base) {
            graph.settle_all();
        }
    }

    /// Enters the graph once no queued step has to come before a change to `base`.
    fn await_turn_to_fall(&self, base: Priority) -> Graph {
        loop {
            let graph = Graph::exclusive();
            graph.gather_reports();
            if base >= self.base() || graph.exclusive_state().queue.top() < Some(self.effective()) {
                return graph;
            }
            deferred::settle_down_to(self.effective());
        }
    }
}
