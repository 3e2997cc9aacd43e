//! What the graph tells a runtime's diagnostics.

use std::fmt;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::parts::{Kind, NodeKey, Owner, Place, Record, RecordKey, Subject, Tie, WaitKey, Wants};
use super::{BATCH, Graph};
use crate::agent::{Agent, AgentId, registry};
use crate::plist::Ticket;
use crate::thread::Thread;

static OBSERVERS: AtomicUsize = AtomicUsize::new(0);

/// While one exists, schedulers are told of every [`LockEvent`], not just of steals.
#[derive(Debug)]
pub struct Observer(());

impl Default for Observer {
    fn default() -> Self {
        OBSERVERS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Observer {
    fn drop(&mut self) {
        OBSERVERS.fetch_sub(1, Relaxed);
    }
}

/// Identifies a lock for a person.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LockLabel {
    /// Where the lock was when it became contended. Only a number: the lock may have moved since.
    pub address: usize,
    /// The name that it was given.
    pub name: Option<&'static str>,
}

impl LockLabel {
    pub fn of<T>(lock: &T, name: Option<&'static str>) -> Self {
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
    /// Who owns the lock now, or is the pending owner.
    pub owner: AgentId,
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
    /// A mutex of either kind, or room in a channel.
    Lock(LockLabel),
    /// Nothing but its own poll: it is the pending owner of this mutex.
    Grant(LockLabel),
    /// A notification.
    Condvar(LockLabel),
    /// The end of the owner.
    Join,
    /// The owner, which runs on this thread, polls this future, or is calling one of its wakers.
    Progress,
}

/// A lock that has a pending owner.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    /// The lock.
    pub lock: LockLabel,
    /// The pending owner.
    pub to: AgentId,
    /// Tells this grant from the next.
    pub ticket: Ticket,
}

/// Every uncollected grant in the process, read one at a time.
pub fn grants() -> Vec<Grant> {
    super::with(|graph| graph.records.keys())
        .filter_map(|record| super::with(|graph| graph.grant_of(record)))
        .collect()
}

/// Names any agent for a person.
pub fn describe(id: AgentId) -> String {
    let subject = match id {
        AgentId::ANONYMOUS => return "a future on another executor".to_owned(),
        _ if id.is_thread() => Thread::by_id(id).map(Subject::Thread),
        _ => registry::find(id).map(Subject::Task),
    };
    subject.map_or_else(
        || format!("{id}, which has ended since,"),
        |subject| subject.describe(),
    )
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
                    next = graph.waits[key].siblings.next;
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
    pub(super) fn observe(
        &self,
        node: impl FnOnce(&Self) -> Option<NodeKey>,
        kind: LockEventKind,
        record: RecordKey,
    ) {
        // Steals are always counted, and they are rare.
        if kind == LockEventKind::Stolen || OBSERVERS.load(Relaxed) != 0 {
            self.report(node(self), kind, record);
        }
    }

    #[cold]
    fn report(&self, node: Option<NodeKey>, kind: LockEventKind, record: RecordKey) {
        if let Some(Subject::Task(task)) = node.map(|node| &self.nodes[node].subject) {
            let record = &self.records[record];
            task.observe(LockEvent {
                kind,
                lock: record.label,
                owner: self.owner_of(record),
            });
        }
    }

    fn grant_of(&self, record: RecordKey) -> Option<Grant> {
        let record = self.records.get(record)?;
        let Owner::Pending(wait) = record.owner else {
            return None;
        };
        let wait = &self.waits[wait];
        Some(Grant {
            lock: record.label,
            to: self.id_of(wait.node),
            ticket: match wait.place {
                Place::Granted(since) => since,
                _ => wait.serial,
            },
        })
    }

    fn id_of(&self, node: Option<NodeKey>) -> AgentId {
        node.map_or(AgentId::ANONYMOUS, |node| self.nodes[node].id)
    }

    fn owner_of(&self, record: &Record) -> AgentId {
        match record.owner {
            Owner::Nobody => AgentId::ANONYMOUS,
            Owner::Holder(id, _) => id,
            Owner::Pending(pending) => self.id_of(self.waits[pending].node),
        }
    }

    fn edge(&self, key: WaitKey) -> Option<Edge> {
        let wait = &self.waits[key];
        let (awaited, owner) = match (self.place(key), wait.wants) {
            (Place::Line(record), _) => {
                let record = &self.records[record];
                let awaited = if matches!(record.kind, Kind::Condvar { .. }) {
                    Awaited::Condvar
                } else {
                    Awaited::Lock
                };
                (awaited(record.label), self.owner_of(record))
            }
            (Place::Granting | Place::Granted(_), Wants::Mutex(record)) => (
                Awaited::Grant(self.records[record].label),
                AgentId::ANONYMOUS,
            ),
            (Place::Tied(node, Tie::Join | Tie::Watch), _) => (Awaited::Join, self.nodes[node].id),
            (Place::Tied(node, Tie::Loan | Tie::Courier), _) => {
                (Awaited::Progress, self.nodes[node].id)
            }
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
