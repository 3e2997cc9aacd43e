//! How waits enter a line and leave it, and how they and an agent part.

use std::sync::atomic::Ordering::{Relaxed, Release};

use async_pi_kernel::Priority;

use super::access::{Graph, Locked};
use super::agent::{Agent, Stamp};
use super::hold::Hold;
use super::registry;
use super::wait::{Notice, Siblings, State, Terms, Wait, Wants};
use crate::event::{Kind, LockEventKind as Event};
use crate::id::AgentId;
use crate::link::same;
use crate::list::List;
use crate::plist::Ranked;
use crate::pool::Pooled;

impl Locked<'_> {
    /// Adds a wait that is [`State::Aside`], with the last ticket.
    #[inline]
    pub fn add_wait(
        &self,
        agent: Option<&'static Agent>,
        wants: Wants,
        terms: Terms,
    ) -> &'static Wait {
        let wait = self.new_wait(wants, terms);
        self.list_under(wait, agent);
        wait.node().priority.set(due_priority(wait));
        wait
    }

    /// The same for a loan that the poll of `agent` makes now.
    #[inline]
    pub(super) fn add_loan(
        &self,
        agent: &'static Agent,
        wants: Wants,
        can_lapse: bool,
    ) -> &'static Wait {
        let wait = self.new_wait(wants, Terms::Renewable);
        agent.tick();
        self.list_if_live(wait, agent, agent.id(), can_lapse);
        wait.node().priority.set(due_priority(wait));
        wait
    }

    #[inline]
    fn new_wait(&self, wants: Wants, terms: Terms) -> &'static Wait {
        let wait = Wait::take();
        wait.state.set(State::Aside);
        wait.wants.set(wants);
        wait.terms.set(terms);
        wait.notice.set(None);
        wait.is_orphan.set(false);
        if let Wants::Permits(_) | Wants::Mutex(_) = wants {
            wait.hold.set(Some(Hold::take()));
        }
        wait.line.store(Some(self.line), Release);
        self.waits.set(self.waits.get() + 1);
        wait.node().ticket.set(self.ticket());
        wait
    }

    /// Takes out a wait that is no pending owner. From here on it is its holder's alone.
    #[inline]
    pub fn remove_wait(&self, wait: &'static Wait) {
        self.set_aside(wait);
        self.unlist(wait);
        self.uncount_wait();
        wait.line.store(None, Release);
    }

    #[inline]
    pub(super) fn uncount_wait(&self) {
        self.waits.set(self.waits.get() - 1);
        if let Some(hold) = self.owners.first().filter(|_| self.is_private()) {
            self.remove_owner(hold);
        }
    }

    /// Puts a wait that is aside in line, under the ticket that it has.
    #[inline]
    pub fn enqueue(&self, wait: &'static Wait) {
        wait.state.set(State::Queued);
        self.waiters.insert(wait);
        self.set_len(self.len() + 1);
        self.picked
            .set(self.picked.get() + usize::from(self.is_picked(wait)));
    }

    /// Takes a wait out of line, if it is there.
    #[inline]
    pub(super) fn set_aside(&self, wait: &'static Wait) {
        if wait.state.get() == State::Queued {
            if self.is_picked(wait) {
                self.picked.set(self.picked.get() - 1);
                wait.notice.set(wait.notice.get().or(Some(Notice::All)));
            }
            wait.state.set(State::Aside);
            self.waiters.remove(wait);
            self.set_len(self.len() - 1);
            self.note_loss(wait.priority());
        }
    }

    /// A wait that had `lost` has gone from there. The line may go on lending as much through one that is only
    /// downstream of its owners, so those have to be asked again.
    #[inline]
    fn note_loss(&self, lost: Priority) {
        let lent = self.lent.get();
        let is_source = |first: &Wait| first.agent.get().is_none_or(|agent| agent.base() >= lent);
        if lent != Priority::MIN && lost >= lent && !self.waiters.first().is_some_and(is_source) {
            self.stale.set(self.owner_count.get());
        }
    }

    #[inline]
    pub fn observe_wait(&self, wait: &Wait) {
        let is_condvar = self.kind.get() == Some(Kind::Condvar);
        self.observe(
            wait.agent.get(),
            if is_condvar {
                Event::Sleep
            } else {
                Event::Wait
            },
        );
    }

    /// Gives a wait the priority that its agent and its terms call for.
    #[inline]
    pub(super) fn follow_agent(&self, wait: &'static Wait) {
        self.set_priority(wait, due_priority(wait));
    }

    /// Like the kernel, it puts a wait in line behind its new equals.
    pub fn set_priority(&self, wait: &'static Wait, priority: Priority) {
        match wait.state.get() {
            _ if priority == wait.priority() => {}
            State::Queued => {
                let old = wait.priority();
                self.waiters
                    .reinsert(wait, priority, self.next_ticket_for(wait));
                self.note_loss(old);
                self.must_serve.set(self.can_serve());
            }
            State::Granting | State::Granted => {
                self.pending
                    .reinsert(wait, priority, wait.node().ticket.get())
            }
            State::Aside => wait.node().priority.set(priority),
        }
    }

    /// Gives a wait, and any grant that it has, to another agent. A future can move between tasks.
    pub(super) fn set_agent(&self, wait: &'static Wait, agent: Option<&'static Agent>) {
        self.unlist(wait);
        self.list_under(wait, agent);
        if let Some(hold) = wait.hold.get().filter(|_| wait.is_pending_owner()) {
            self.remove_owner(hold);
            wait.hold.take();
            self.add_hold_of(wait);
        }
    }

    fn list_of<'a>(&self, agent: &'a Agent) -> &'a List<Siblings> {
        match self.kind.get() {
            Some(Kind::Event) => &agent.listeners,
            _ => &agent.waits,
        }
    }

    /// The agent must not be able to leave its place meanwhile.
    #[inline]
    fn list_under(&self, wait: &'static Wait, agent: Option<&'static Agent>) {
        if let Some(agent) = agent {
            self.list_if_live(wait, agent, agent.id(), false);
        }
    }

    #[inline]
    fn list_if_live(
        &self,
        wait: &'static Wait,
        agent: &'static Agent,
        id: AgentId,
        can_lapse: bool,
    ) {
        let _lock = self.graph.lock_agent(agent);
        if agent.admit(id) {
            self.list_of(agent).push_back(wait);
            wait.stamp.set(agent.now());
            wait.agent.set(Some(agent));
            agent.set_lapsing(wait, can_lapse);
        }
    }

    /// Makes a new wait a renewable loan of `id`, as if its last poll had done so.
    pub fn lend_for(&self, wait: &'static Wait, id: AgentId, is_own_waker: bool) {
        if let Some(agent) = registry::place_of(id) {
            wait.terms.set(Terms::Renewable);
            self.list_if_live(wait, agent, id, is_own_waker);
            self.follow_agent(wait);
        }
    }

    #[inline]
    fn unlist(&self, wait: &'static Wait) {
        if let Some(agent) = wait.agent.take() {
            let _lock = self.graph.lock_agent(agent);
            self.list_of(agent).remove(wait);
            agent.set_lapsing(wait, false);
        }
    }

    /// Makes a loan look older than the poll that `agent` is in. Returns whether it is one that `agent` makes.
    pub fn expire_loan(&self, wait: &'static Wait, agent: &'static Agent) -> bool {
        let lends = same(wait.agent.get(), Some(agent)) && wait.terms.get() == Terms::Renewable;
        if lends {
            let _lock = self.graph.lock_agent(agent);
            agent.set_lapsing(wait, false);
            wait.stamp.set(0);
            // Both lists are in order of their stamps.
            agent.waits.remove(wait);
            agent.waits.push_front(wait);
            agent.lapsing.push_front(wait);
            agent.publish_oldest();
        }
        lends
    }

    /// Ends the loan of a wait that was not renewed. It is still woken.
    fn stop_lending(&self, wait: &'static Wait) {
        self.renew_loan(wait, wait.agent.get(), Terms::Nothing, false);
    }

    /// Parts a wait from its agent. It lends nothing and keeps nobody out until someone polls it again.
    fn orphan(&self, wait: &'static Wait) {
        let leaves = match wait.wants.get() {
            Wants::Permits(_) => wait.state.get() != State::Aside,
            _ => false,
        };
        if wait.is_pending_owner() {
            self.lapse(wait);
        } else if leaves {
            self.set_aside(wait);
        }
        self.unlist(wait);
        self.follow_agent(wait);
        wait.is_orphan.set(true);
        if leaves {
            // A combinator that has moved to another task polls only what wakes.
            self.wake(wait);
            self.serve();
        }
    }
}

#[inline]
fn due_priority(wait: &Wait) -> Priority {
    let lender = wait
        .agent
        .get()
        .filter(|_| wait.terms.get() != Terms::Nothing);
    lender.map_or(Priority::MIN, Agent::effective)
}

impl Agent {
    /// Puts a wait at the back of those that can lapse, or takes it out. The caller holds the agent's lock.
    #[inline]
    pub(super) fn set_lapsing(&self, wait: &'static Wait, can_lapse: bool) {
        let was_listed = wait.lapsing.is_listed();
        if was_listed {
            self.lapsing.remove(wait);
        }
        if can_lapse {
            self.lapsing.push_back(wait);
        }
        if was_listed || can_lapse {
            self.publish_oldest();
        }
    }

    /// Calls `visit` with each wait that `pick` gives, and its line, until it gives none. It unlocks in between.
    fn for_each(
        &self,
        pick: impl Fn(&Self) -> Option<&'static Wait>,
        visit: impl Fn(&Locked<'_>, &'static Wait),
    ) {
        loop {
            let graph = Graph::enter();
            let pick = || {
                let _lock = graph.lock_agent(self);
                pick(self)
            };
            let Some(wait) = pick() else { return };
            if let Some(line) = graph
                .find(|| wait.line())
                .filter(|_| same(pick(), Some(wait)))
            {
                visit(&line, wait);
            }
        }
    }

    /// Lapses the grants and loans that a poll which began at `start` has not heeded.
    #[cold]
    pub(crate) fn lapse_before(&self, start: Stamp) {
        self.for_each(
            |agent| {
                agent
                    .lapsing
                    .first()
                    .filter(|wait| wait.stamp.get() < start)
            },
            |line, wait| match wait.is_pending_owner() {
                true => {
                    line.lapse(wait);
                    line.serve();
                }
                false => line.stop_lending(wait),
            },
        );
    }

    /// Ends the loans that it has renewed after `mark`. Only the thread that polls it may call this.
    #[cold]
    pub(crate) fn end_loans_since(&self, mark: Stamp) {
        let graph = Graph::exclusive();
        let mut next = self.waits.last();
        while let Some(wait) = next.filter(|wait| wait.stamp.get() > mark) {
            next = self.waits.before(wait);
            if let Some(line) = graph
                .find(|| wait.line())
                .filter(|_| wait.terms.get() == Terms::Renewable)
            {
                line.stop_lending(wait);
            }
        }
    }

    /// Parts it from its waits, which outlive it or its `block_on`.
    pub(crate) fn disown_waits(&self) {
        self.for_each(
            |agent| agent.waits.first().or(agent.listeners.first()),
            |line, wait| line.orphan(wait),
        );
    }

    /// Wakes the timers and I/O that it awaits through a combinator's waker, so that they are polled
    /// again and can move to another lane. Call it on the thread that is about to poll the agent.
    pub fn wake_listeners(&self) {
        if !self.is_in_graph() {
            return;
        }
        self.for_each(
            |agent| agent.listeners.first(),
            |line, wait| {
                // This thread is at the agent's level, and need not inherit from it.
                line.unlist(wait);
                line.release(wait, Notice::All);
            },
        );
    }

    /// Takes its occupant out of the graph. Returns whether it was there.
    #[inline]
    pub(super) fn end(&self) -> bool {
        let was_in_graph = self.withdraw();
        if was_in_graph {
            self.leave_graph();
        }
        was_in_graph
    }

    /// Its priority is left as it is meanwhile, so it is still boosted when it wakes its joiner.
    #[inline(never)]
    fn leave_graph(&self) {
        loop {
            let graph = Graph::enter();
            let lock = graph.lock_agent(self);
            let has_waits = self.waits.first().or(self.listeners.first()).is_some();
            let line = self.holds.first().map(Hold::line);
            drop(lock);
            if has_waits {
                drop(graph);
                self.disown_waits();
            } else if line.is_none() || graph.find(|| line).is_some_and(|line| line.outlive(self)) {
                return self.publish(self.base(), self.base());
            }
        }
    }

    /// Forgets its edges, after a fork.
    pub(super) fn abandon_edges(&self) {
        self.lock.word().store(0, Relaxed);
        self.waits.abandon();
        self.listeners.abandon();
        self.lapsing.abandon();
        self.holds.abandon();
        self.publish_oldest();
        self.publish(Priority::MIN, Priority::MIN);
    }
}

impl Locked<'_> {
    /// Parts an agent that has ended from its first hold, if that is still in this line. Returns whether it has no
    /// hold left.
    fn outlive(&self, owner: &Agent) -> bool {
        let lock = self.graph.lock_agent(owner);
        let Some(hold) = owner
            .holds
            .first()
            .filter(|hold| same(hold.line.get(), Some(self.line)))
        else {
            return false;
        };
        hold.agent.set(None);
        owner.holds.remove(hold);
        let was_last = owner.holds.first().is_none();
        drop(lock);
        if let Some(joiner) = self
            .waiters
            .first()
            .filter(|_| self.kind.get() == Some(Kind::Join))
        {
            self.release(joiner, Notice::One);
        }
        was_last
    }
}
