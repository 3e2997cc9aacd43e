//! A hold: one agent's part in owning one line.

use std::cell::Cell;
use std::fmt;

use async_pi_kernel::Priority;

use super::access::{Graph, Locked};
use super::agent::Agent;
use super::line::Line;
use super::registry;
use crate::id::AgentId;
use crate::link::Link;
use crate::list::{Links, Role};
use crate::plist::{Node, Ranked};
use crate::pool::{Pooled, own_pool};

pub struct Hold {
    index: u32,
    /// It is among its line's former owners.
    pub is_former: Cell<bool>,
    /// It is that of a grant that has not been collected.
    pub(super) is_pending: Cell<bool>,
    next_free: Link<Hold>,
    /// It does not change while the hold is in use, so whoever knows that may read it.
    pub line: Link<Line>,
    pub id: Cell<AgentId>,
    /// `None` if nobody can be boosted: `id` is anonymous, or has ended.
    pub agent: Link<Agent>,
    /// In a search, the wait that is being followed.
    pub(super) cursor: Link<super::Wait>,
    owners: Links<Hold>,
    /// Its priority is what it lends its agent.
    node: Node<Hold>,
}

// SAFETY: the table in the module above gives each cell one thread at a time.
unsafe impl Sync for Hold {}
// User code never runs while a cell is half changed.
impl std::panic::RefUnwindSafe for Hold {}

impl Hold {
    #[inline]
    pub fn line(&self) -> &'static Line {
        self.line.get().expect("the hold is in use")
    }

    #[inline]
    pub(super) fn free(&'static self) {
        self.line.set(None);
        self.give_back();
    }
}

impl Locked<'_> {
    /// Makes `id` an owner.
    #[inline]
    pub fn add_owner(&self, id: AgentId) -> &'static Hold {
        self.add_hold(Hold::take(), id, registry::place_of(id))
    }

    /// Makes `id`, whose agent this is or was, an owner by the unused `hold`.
    #[inline]
    pub(super) fn add_hold(
        &self,
        hold: &'static Hold,
        id: AgentId,
        agent: Option<&'static Agent>,
    ) -> &'static Hold {
        hold.line.set(Some(self.line));
        hold.id.set(id);
        hold.is_former.set(false);
        hold.is_pending.set(false);
        hold.node.priority.set(Priority::MIN);
        let admit = |agent: &&Agent| {
            let _lock = self.graph.lock_agent(agent);
            agent.admit(id) && {
                agent.holds.insert(hold);
                true
            }
        };
        hold.agent.set(agent.filter(admit));
        if let Some(agent) = hold.agent.get() {
            // A thread's base is only what it was when the thread last waited.
            let base = if id.is_thread() {
                Priority::MIN
            } else {
                agent.base()
            };
            self.floor.set(self.floor.get().min(base));
        }
        self.owners.push_front(hold);
        self.owner_count.set(self.owner_count.get() + 1);
        self.stale.set(
            self.stale.get() + u32::from(self.lent.get() != Priority::MIN || self.stale.get() != 0),
        );
        hold
    }

    /// Ends a hold. What it lent is taken back when the line is settled.
    #[inline]
    pub fn remove_owner(&self, hold: &'static Hold) {
        self.owners.remove(hold);
        self.owner_count.set(self.owner_count.get() - 1);
        self.stale.set(self.stale.get().min(self.owner_count.get()));
        if self.owner_count.get() == 0 {
            self.floor.set(Priority::MAX);
            self.lent.set(Priority::MIN);
        }
        if hold.agent.get().is_some() && hold.priority() != Priority::MIN {
            hold.is_former.set(true);
            self.former_owners.push_back(hold);
        } else {
            self.part_from_agent(hold);
            hold.free();
        }
    }

    /// Ends a hold, and makes `id` an owner in its place.
    pub fn replace_owner(&self, hold: &'static Hold, id: AgentId) -> &'static Hold {
        self.remove_owner(hold);
        self.add_owner(id)
    }

    /// Takes a hold out of its agent's list, and leaves that one's priority as it is.
    #[inline]
    pub(super) fn part_from_agent(&self, hold: &'static Hold) {
        if let Some(agent) = hold.agent.take() {
            let _lock = self.graph.lock_agent(agent);
            agent.holds.remove(hold);
        }
    }
}

/// Makes one agent an owner of a line, to which the waiters there lend, until it is dropped.
pub struct Owner(&'static Hold);

impl Owner {
    pub(crate) fn from_hold(hold: &'static Hold) -> Self {
        Self(hold)
    }

    /// Makes `id` the owner instead.
    pub fn transfer(&mut self, id: AgentId) {
        let graph = Graph::enter();
        if let Some(line) = graph
            .find(|| self.0.line.get())
            .filter(|_| self.0.id.get() != id)
        {
            self.0 = line.replace_owner(self.0, id);
        }
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        // Once it is removed, the hold is no longer ours to read.
        let line = self.0.line.get();
        if let Some(line) = Graph::enter().find(|| line) {
            line.remove_owner(self.0);
        }
    }
}

impl fmt::Debug for Hold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Hold").field(&self.index).finish()
    }
}

impl fmt::Debug for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Owner").finish_non_exhaustive()
    }
}

/// A line's owners, or its former ones.
pub struct Owners;

impl Role for Owners {
    type Entry = Hold;
    #[inline]
    fn links(hold: &Hold) -> &Links<Hold> {
        &hold.owners
    }
}

impl Ranked for Hold {
    #[inline]
    fn node(&self) -> &Node<Self> {
        &self.node
    }
}

impl Pooled for Hold {
    own_pool!(Hold);

    fn new(index: u32) -> Self {
        Self {
            index,
            is_former: Cell::new(false),
            is_pending: Cell::new(false),
            next_free: Cell::new(None),
            line: Cell::new(None),
            id: Cell::new(AgentId::ANONYMOUS),
            agent: Cell::new(None),
            cursor: Cell::new(None),
            owners: Links::new(),
            node: Node::new(),
        }
    }

    #[inline]
    fn index(&self) -> u32 {
        self.index
    }

    #[inline]
    fn next_free(&self) -> &Link<Self> {
        &self.next_free
    }
}
