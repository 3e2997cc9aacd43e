//! How agents and their waits enter the graph and leave it.

use std::ops::ControlFlow::{self, Break, Continue};
use std::task::Waker;

use super::arena::Arena;
use super::parts::{
    Kind, Node, NodeKey, Notice, Place, Serial, Subject, Tie, Wait, WaitKey, Wants,
};
use super::region::Region;
use super::walk::Walk;
use super::{BATCH, Graph};
use crate::agent::registry::{self, Registered};
use crate::agent::{Agent, AgentId, Schedule};
use crate::plist::{Links, Plist};
use crate::thread::Thread;
use async_pi_kernel::Priority;
use async_pi_kernel::collections::list::{List, Neighbours};

/// No wait gets this one, so nobody takes a spare entry for the wait that it was.
const NO_SERIAL: Serial = 0;

impl Node {
    fn list_for(&mut self, place: Place) -> &mut List<WaitKey> {
        match place {
            Place::Granted(_) => &mut self.grants,
            Place::Listening => &mut self.listeners,
            _ => &mut self.waits,
        }
    }
}

impl Graph {
    /// The node of `id`, made if need be. `None` if the agent is anonymous or has ended.
    pub(super) fn node_of(&mut self, id: AgentId) -> Option<NodeKey> {
        let nodes = &mut self.nodes;
        assert!(nodes.is_main(), "a side region looks nobody up");
        if id.is_thread() {
            let thread = Thread::by_id(id)?;
            Some(
                thread
                    .agent()
                    .node()
                    .unwrap_or_else(|| add_node(nodes, Subject::Thread(thread))),
            )
        } else {
            let node_of = |task: &Registered<dyn Schedule>| {
                task.agent()
                    .node()
                    .unwrap_or_else(|| add_node(nodes, Subject::Task(task.clone())))
            };
            // SAFETY: the main arena is behind the main lock.
            unsafe { registry::with_for_graph(id, node_of) }
        }
    }

    /// [`node_of`](Self::node_of), without a search if `hint` is right.
    #[inline(always)]
    pub(super) fn find_node(&mut self, id: AgentId, hint: Option<NodeKey>) -> Option<NodeKey> {
        hint.filter(|&hint| self.nodes.get(hint).is_some_and(|node| node.id == id))
            .or_else(|| self.node_of(id))
    }

    #[inline(always)]
    pub(super) fn effective(&self, node: Option<NodeKey>) -> Priority {
        node.map_or(Priority::MIN, |node| self.nodes[node].effective)
    }

    /// Adds a wait that is [`Place::Idle`].
    #[inline(always)]
    pub(super) fn add_wait(
        &mut self,
        node: Option<NodeKey>,
        wants: Wants,
        waker: Option<Waker>,
    ) -> WaitKey {
        if let Wants::Mutex(mutex) = wants {
            self.records[mutex].users += 1;
        }
        let wait = Wait {
            serial: self.serial(),
            node,
            priority: self.effective(node),
            place: Place::Idle,
            wants,
            waker,
            orphaned: false,
            notice: Notice::None,
            in_line: Links::UNLINKED,
            as_booster: Links::UNLINKED,
            siblings: Neighbours::NONE,
        };
        let key = match node.and_then(|node| self.nodes[node].spare_wait.take()) {
            Some(spare) => {
                self.waits[spare] = wait;
                spare
            }
            None => self.waits.insert(wait),
        };
        self.list_wait(key, node, Place::Idle);
        key
    }

    /// Removes a wait that is in no line and boosts nobody. Its entry may stay as its node's spare. Returns
    /// its waker, for the caller to drop after unlocking.
    #[must_use]
    #[inline(always)]
    pub(super) fn remove_wait(&mut self, key: WaitKey) -> Option<Waker> {
        let wait = &mut self.waits[key];
        let (node, place, wants, waker) = (wait.node, wait.place, wait.wants, wait.waker.take());
        self.unlist_wait(key, node, place);
        let in_side_region = |node: &NodeKey| node.region() != Some(Region::MAIN);
        match node
            .filter(in_side_region)
            .map(|node| &mut self.nodes[node].spare_wait)
        {
            Some(spare @ None) => (*spare, self.waits[key].serial) = (Some(key), NO_SERIAL),
            _ => drop(self.waits.remove(key)),
        }
        if let Wants::Mutex(mutex) = wants {
            self.records[mutex].users -= 1;
        }
        waker
    }

    /// The wait under `key`, unless it has been removed since it had this serial.
    pub(super) fn still(&self, key: WaitKey, serial: Serial) -> Option<&Wait> {
        self.waits.get(key).filter(|wait| wait.serial == serial)
    }

    /// Changes a wait's place, and with it the list in which its node keeps it.
    #[inline(always)]
    pub(super) fn set_place(&mut self, key: WaitKey, place: Place) {
        let apart = |place| matches!(place, Place::Granted(_) | Place::Listening);
        let wait = &mut self.waits[key];
        let (old, node) = (std::mem::replace(&mut wait.place, place), wait.node);
        if apart(place) || apart(old) {
            self.unlist_wait(key, node, old);
            self.list_wait(key, node, place);
        }
    }

    /// Gives a wait to the agent that polls it now. A future can move between tasks.
    pub(super) fn set_node(&mut self, key: WaitKey, node: Option<NodeKey>) {
        let (old, place) = (
            std::mem::replace(&mut self.waits[key].node, node),
            self.waits[key].place,
        );
        self.unlist_wait(key, old, place);
        self.list_wait(key, node, place);
        let old = self.waits[key].priority;
        if let Some(boosted) = self.move_wait(key, self.effective(node)) {
            self.raise(boosted);
            self.lower(boosted, old);
        }
        // The lock of a pending owner has changed hands with it.
        if let (Place::Granting | Place::Granted(_), Wants::Mutex(mutex)) =
            (self.waits[key].place, self.waits[key].wants)
        {
            self.follow_line(mutex);
        }
    }

    #[inline(always)]
    fn list_wait(&mut self, key: WaitKey, node: Option<NodeKey>, place: Place) {
        let Some(node) = node.map(|node| &mut self.nodes[node]) else {
            return;
        };
        node.list_for(place).push(&mut self.waits, key);
        if let Place::Granted(_) = place {
            node.subject.agent().set_latest_grant(Some(node.last_grant));
        }
    }

    #[inline(always)]
    fn unlist_wait(&mut self, key: WaitKey, node: Option<NodeKey>, place: Place) {
        let Some(node) = node.map(|node| &mut self.nodes[node]) else {
            return;
        };
        node.list_for(place).remove(&mut self.waits, key);
        if matches!(place, Place::Granted(_)) && node.grants.first().is_none() {
            node.subject.agent().set_latest_grant(None);
        }
    }

    pub fn set_base(&mut self, agent: &Agent, base: Priority) {
        let Some(node) = agent.node().or_else(|| self.node_of(agent.id())) else {
            return agent.publish(base, base);
        };
        let old = std::mem::replace(&mut self.nodes[node].base, base);
        self.note_change(node);
        self.raise(node);
        self.lower(node, old);
    }

    /// Parts an agent from a batch of its waits, which outlive it or its `block_on`. They lend
    /// nothing and keep nobody out until someone polls them again.
    pub fn disown_waits(&mut self, agent: &Agent) -> ControlFlow<()> {
        let Some(node) = agent.node() else {
            return Break(());
        };
        for _ in 0..BATCH {
            let Node {
                waits,
                grants,
                listeners,
                ..
            } = &self.nodes[node];
            let Some(key) = waits.first().or(grants.first()).or(listeners.first()) else {
                return Break(());
            };
            let place = self.place(key);
            match place {
                Place::Granting | Place::Granted(_) => self.lapse(key),
                Place::Line(record) if self.records[record].kind == Kind::AsyncMutex => {
                    self.leave_line(key, Place::Lapsed);
                }
                Place::Line(record) => {
                    if let Kind::Condvar { mutex, .. } = &mut self.records[record].kind {
                        *mutex = None;
                    }
                }
                Place::Listening => self.set_place(key, Place::Idle),
                _ => {}
            }
            self.set_node(key, None);
            self.waits[key].orphaned = true;
            // A combinator that has moved to another task polls only what wakes.
            if self.place(key) != place {
                self.wake_wait(key);
            }
        }
        Continue(())
    }

    /// One batch of taking an agent out. Returns its subject, for the caller to drop after unlocking.
    pub fn end(&mut self, agent: &Agent) -> ControlFlow<Option<Subject>> {
        let Some(node) = agent.node() else {
            return Break(None);
        };
        if self.disown_waits(agent).is_continue() {
            return Continue(());
        }
        // Its priority is left as it is meanwhile, so it is still boosted when it wakes its joiner.
        for _ in 0..BATCH {
            let Some(booster) = self.nodes[node].boosters.first() else {
                self.announce_changes();
                agent.set_node(None);
                agent.publish(agent.base(), agent.base());
                let Node {
                    subject,
                    spare_wait,
                    ..
                } = self.nodes.remove(node);
                if let Some(spare) = spare_wait {
                    self.waits.remove(spare);
                }
                return Break(Some(subject));
            };
            self.nodes[node].boosters.remove(&mut self.waits, booster);
            match self.place(booster) {
                Place::Line(record) => self.forget_owner_node(record),
                Place::Tied(_, tie) => {
                    self.set_place(booster, Place::Idle);
                    if matches!(tie, Tie::Join | Tie::Watch) {
                        self.wake_wait(booster);
                    }
                }
                _ => unreachable!("a booster is in a line or tied"),
            }
        }
        Continue(())
    }

    /// Takes out the calling thread, which is exiting.
    pub fn retire_thread(&mut self, thread: &Thread) {
        thread.agent().set_id(AgentId::ANONYMOUS);
        // It has no waits, and a booster for each lock that it leaked.
        while self.end(thread.agent()).is_continue() {}
    }
}

fn add_node(nodes: &mut Arena<Node>, subject: Subject) -> NodeKey {
    let (id, base) = (subject.agent().id(), subject.agent().base());
    let announced = if id.is_thread() { Priority::MIN } else { base };
    let key = nodes.insert(Node {
        subject,
        id,
        base,
        effective: base,
        announced,
        handed_over: false,
        boosters: Plist::EMPTY,
        waits: List::EMPTY,
        grants: List::EMPTY,
        listeners: List::EMPTY,
        last_grant: 0,
        spare_wait: None,
        walk: Walk::REST,
    });
    nodes[key].subject.agent().set_node(Some(key));
    key
}
