//! What the graph tells a runtime's diagnostics.

use std::fmt;
use std::ops::ControlFlow::{Break, Continue};

use super::parts::{Kind, NodeKey, Owner, Place, RecordKey, Subject, Tie, WaitKey, Wants};
use super::{BATCH, Graph};
use crate::agent::{Agent, AgentId};
use crate::collections::plist::Ticket;

/// Identifies a lock for a person.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LockLabel {
    /// Where the lock was when it became contended. Only a number: the lock may have moved since.
    pub address: usize,
    /// The name that it was given.
    pub name: Option<&'static str>,
}

impl LockLabel {
    pub(crate) fn of<T>(lock: &T, name: Option<&'static str>) -> Self {
        Self {
            address: std::ptr::from_ref(lock).addr(),
            name,
        }
    }
}

impl fmt::Display for LockLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name {
            Some(name) => write!(f, "{name:?}"),
            None => write!(f, "at {:#x}", self.address),
        }
    }
}

/// Something that happened between a task and a contended lock.
#[derive(Clone, Copy, Debug)]
pub struct LockEvent {
    /// What happened.
    pub kind: LockEventKind,
    /// To which lock or condvar.
    pub lock: LockLabel,
}

/// What happened to the task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockEventKind {
    /// It joined the lock's line.
    Wait,
    /// It began to wait on a condvar.
    Sleep,
    /// It became the pending owner.
    Grant,
    /// It became the owner.
    Acquire,
    /// It unlocked while others waited.
    Release,
    /// A higher task took its grant. It is back in line.
    Stolen,
    /// It did not collect its grant.
    Lapse,
    /// It stopped waiting.
    Cancel,
}

/// One wait of an agent.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    /// What it is for.
    pub awaited: Awaited,
    /// Who owns that, or is the pending owner. Anonymous if nobody does, or nobody that we know.
    pub owner: AgentId,
    /// Whether the owner inherits through it.
    pub lends: bool,
    /// Whether it cannot end before the owner acts, so that a cycle of such edges is a deadlock.
    pub blocks: bool,
}

/// What a wait is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    /// An `AsyncPiMutex`, or room in a channel.
    Mutex(LockLabel),
    /// Nothing but its own poll: it is the pending owner of this mutex. The ticket names the grant.
    Grant(LockLabel, Ticket),
    /// A `PiMutex`.
    ThreadLock(LockLabel),
    /// A notification.
    Condvar(LockLabel),
    /// The end of the owner.
    Join,
    /// The owner, which runs on this thread or polls this future.
    Host,
    /// The owner, a thread that is calling one of its wakers.
    Wake,
}

/// The waits of `agent`. They are read in batches, so one that ends meanwhile may cut the list short.
pub fn waits_of(agent: &Agent) -> Vec<Edge> {
    let mut edges = Vec::new();
    for grants in [true, false] {
        if agent.node().is_none() {
            break;
        }
        let mut resume = None;
        loop {
            edges.reserve(BATCH);
            let step = super::with(|graph| {
                let Some(node) = agent.node() else {
                    return Break(());
                };
                let lists = &graph.nodes[node];
                let mut next = match resume {
                    None => if grants { &lists.grants } else { &lists.waits }.first(),
                    Some((key, serial)) => graph
                        .still(key, serial)
                        .filter(|wait| wait.node == Some(node))
                        .map(|_| key),
                };
                for _ in 0..BATCH {
                    let Some(key) = next else { break };
                    edges.extend(graph.edge(key));
                    next = graph.waits[key].as_sibling.next();
                }
                next.map_or(Break(()), |key| Continue((key, graph.waits[key].serial)))
            });
            let Continue(position) = step else { break };
            resume = Some(position);
        }
    }
    edges
}

impl Graph {
    #[inline]
    pub(super) fn observe(&self, node: Option<NodeKey>, kind: LockEventKind, record: RecordKey) {
        if let Some(Subject::Task(task)) = node.map(|node| &self.nodes[node].subject) {
            task.observe(LockEvent {
                kind,
                lock: self.records[record].label,
            });
        }
    }

    fn edge(&self, key: WaitKey) -> Option<Edge> {
        let wait = &self.waits[key];
        let id =
            |node: Option<NodeKey>| node.map_or(AgentId::ANONYMOUS, |node| self.nodes[node].id);
        let (awaited, owner) = match (wait.place, wait.wants) {
            (Place::Line(record), _) => {
                let record = &self.records[record];
                let awaited = match record.kind {
                    Kind::AsyncMutex => Awaited::Mutex(record.label),
                    Kind::ThreadLock => Awaited::ThreadLock(record.label),
                    Kind::Condvar => Awaited::Condvar(record.label),
                };
                let owner = match record.owner {
                    Owner::Nobody => AgentId::ANONYMOUS,
                    Owner::Holder(id, _) => id,
                    Owner::Pending(pending) => id(self.waits[pending].node),
                };
                (awaited, owner)
            }
            (Place::Granted(since), Wants::Mutex(record)) => (
                Awaited::Grant(self.records[record].label, since),
                AgentId::ANONYMOUS,
            ),
            (Place::Granting, Wants::Mutex(record)) => (
                Awaited::Grant(self.records[record].label, wait.serial),
                AgentId::ANONYMOUS,
            ),
            (Place::Tied(node, Tie::Join | Tie::Watch), _) => (Awaited::Join, id(Some(node))),
            (Place::Tied(node, Tie::Loan), _) => (Awaited::Host, id(Some(node))),
            (Place::Tied(node, Tie::Courier), _) => (Awaited::Wake, id(Some(node))),
            _ => return None,
        };
        Some(Edge {
            awaited,
            owner,
            lends: self.lends_to(key).is_some(),
            blocks: self.blocked_by(key).is_some(),
        })
    }
}
