//! What the graph tells a runtime's diagnostics.

pub use crate::event::{Kind, LockEvent, LockEventKind, LockLabel, Observer};
pub use crate::graph::ThreadAgent;
use crate::graph::{Agent, BATCH, Graph, Hold, Line, Schedule, State, Terms, Wait, registry};
use crate::id::AgentId;
use crate::link::same;
use crate::plist::Ranked;
use crate::pool::Pooled;

/// One wait of an agent, and one owner of what it waits for.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    /// What it waits for.
    pub awaited: Kind,
    /// Which one.
    pub lock: LockLabel,
    /// Whether it has been granted that, and waits for nothing but its own poll. Then there is no owner.
    pub is_granted: bool,
    /// The owner or pending owner. Anonymous if there is none, or none that we know.
    pub owner: AgentId,
    /// Whether the owner inherits through it.
    pub lends: bool,
    /// Whether it depends on the owner to act. A [deadlock](crate::deadlock) is made of such edges.
    pub blocks: bool,
    /// Whether it has other owners, each of whom might end it.
    pub any_owner_will_do: bool,
}

/// A lock that has a pending owner.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    /// The lock.
    pub lock: LockLabel,
    /// The pending owner.
    pub to: AgentId,
    /// Tells this grant from the next.
    pub ticket: u64,
}

/// The uncollected grants in the process, up to a batch for each lock. They are read one lock at a time.
pub fn grants() -> Vec<Grant> {
    let mut grants = Vec::new();
    for line in Line::pool().all() {
        grants.reserve(BATCH);
        let graph = Graph::enter();
        let line = graph.lock(line);
        for wait in line.pending.iter().take(BATCH) {
            let to = wait.agent.get().map_or(AgentId::ANONYMOUS, Agent::id);
            let ticket = wait
                .node()
                .ticket
                .get()
                .wrapping_add(wait.stamp.get() << 32);
            grants.push(Grant {
                lock: line.label.get(),
                to,
                ticket,
            });
        }
    }
    grants
}

/// Names any agent for a person.
pub fn describe(id: AgentId) -> String {
    let description = match id {
        AgentId::ANONYMOUS => Some("a future on another executor".to_owned()),
        _ if id.is_thread() => ThreadAgent::by_id(id).map(Schedule::describe),
        _ => registry::find(id).map(|task| task.describe()),
    };
    description.unwrap_or_else(|| format!("{id}, which has ended since,"))
}

/// The waits of `agent`, once for each owner. They are read in batches, so one that ends meanwhile may cut the
/// list short.
pub fn waits_of(agent: &Agent) -> Vec<Edge> {
    let (mut edges, mut resume) = (Vec::new(), None);
    while agent.is_in_graph() {
        edges.reserve(BATCH);
        let _graph = Graph::exclusive();
        let mut next = match resume {
            None => agent.waits.first().map(Cursor::at),
            Some(cursor) => Some(cursor).filter(|cursor: &Cursor| cursor.is_in(agent)),
        };
        for _ in 0..BATCH {
            let Some(cursor) = next else { break };
            edges.extend(cursor.edge());
            next = cursor.next(agent);
        }
        resume = next;
        if resume.is_none() {
            break;
        }
    }
    edges
}

/// A position among an agent's edges. Only for exclusive mode.
#[derive(Clone, Copy)]
struct Cursor {
    wait: &'static Wait,
    hold: Option<&'static Hold>,
    /// Owners change places, so they are counted too.
    holds_left: u32,
}

impl Cursor {
    fn at(wait: &'static Wait) -> Self {
        let line = wait.line().filter(|_| wait.state.get() == State::Queued);
        let holds_left = line.map_or(0, |line| line.owner_count.get());
        Self {
            wait,
            hold: line.and_then(|line| line.owners.first()),
            holds_left,
        }
    }

    fn is_in(&self, agent: &Agent) -> bool {
        let is_owner =
            |hold: &Hold| same(hold.line.get(), self.wait.line()) && !hold.is_former.get();
        self.wait
            .line()
            .is_some_and(|line| line.kind.get() != Some(Kind::Event))
            && same(self.wait.agent.get(), Some(agent))
            && self.hold.is_none_or(is_owner)
    }

    fn next(self, agent: &Agent) -> Option<Self> {
        match self.hold.and_then(|hold| hold.line().owners.after(hold)) {
            hold @ Some(_) if self.holds_left > 1 => Some(Self {
                hold,
                holds_left: self.holds_left - 1,
                ..self
            }),
            _ => agent.waits.after(self.wait).map(Self::at),
        }
    }

    fn edge(self) -> Option<Edge> {
        let line = self
            .wait
            .line()
            .filter(|_| self.wait.state.get() != State::Aside)?;
        let live = self.hold.filter(|hold| hold.agent.get().is_some());
        Some(Edge {
            awaited: line.kind.get()?,
            lock: line.label.get(),
            is_granted: self.wait.is_pending_owner(),
            owner: self.hold.map_or(AgentId::ANONYMOUS, |hold| hold.id.get()),
            lends: live.is_some() && self.wait.terms.get() != Terms::Nothing,
            blocks: live.is_some_and(|hold| line.is_blocked_by(hold)),
            any_owner_will_do: line.any_owner_will_do(self.wait),
        })
    }
}
