//! The two searches through the graph: for the source of a boost, and for a cycle.
//!
//! Both go depth first in exclusive mode, and keep the way back in the entries, so neither recurses nor
//! allocates.

use std::cell::Cell;
use std::iter;
use std::ops::ControlFlow::{self, Break, Continue};

use async_pi_kernel::Priority;

use super::access::Graph;
use super::agent::Agent;
use super::hold::Hold;
use super::line::Line;
use super::wait::{State, Wait, Wants};
use crate::event::Kind;
use crate::link::same;
use crate::plist::Ranked;

/// A wait, and a hold of the line in which it stands.
#[derive(Clone, Copy)]
struct Edge {
    wait: &'static Wait,
    hold: &'static Hold,
}

/// The way in which a search follows edges.
trait Direction {
    /// The agents at which an edge begins and ends.
    fn ends(edge: Edge) -> [Option<&'static Agent>; 2];

    /// The edge of `agent` that comes after `last`, or its first. Breaks if the search is over.
    fn next(&self, agent: &Agent, last: Option<Edge>) -> ControlFlow<(), Option<Edge>>;

    /// Whether the search is over at this edge.
    fn is_goal(&self, edge: Edge) -> bool;
}

/// Returns whether the search came to its goal, and the edge that led there.
fn search<D: Direction>(
    graph: &Graph,
    direction: &D,
    start: &'static Agent,
) -> ControlFlow<Option<Edge>> {
    let searches = &graph.exclusive_state().searches;
    searches.set(searches.get() + 1);
    let is_new = |agent: &&Agent| agent.seen_by.replace(searches.get()) != searches.get();
    let (mut agent, mut last) = (start, None);
    is_new(&start);
    start.reached_by.set(None);
    loop {
        (agent, last) = match direction.next(agent, last).map_break(|()| None)? {
            Some(edge) if direction.is_goal(edge) => return Break(Some(edge)),
            Some(edge) => match D::ends(edge)[1].filter(is_new) {
                Some(next) => {
                    edge.hold.cursor.set(Some(edge.wait));
                    next.reached_by.set(Some(edge.hold));
                    (next, None)
                }
                None => (agent, Some(edge)),
            },
            None => match way_back(agent).and_then(|edge| Some((D::ends(edge)[0]?, Some(edge)))) {
                Some(back) => back,
                None => return Continue(()),
            },
        };
    }
}

fn way_back(agent: &Agent) -> Option<Edge> {
    let hold = agent.reached_by.get()?;
    Some(Edge {
        wait: hold.cursor.get()?,
        hold,
    })
}

/// From an owner to those who lend it `priority`.
struct Upstream {
    priority: Priority,
    /// The best that it has come across below that.
    best_below: Cell<Priority>,
}

impl Upstream {
    /// Whether `priority` is the one sought. If not, it is noted.
    fn is_sought(&self, priority: Priority) -> bool {
        if priority < self.priority {
            self.best_below.set(self.best_below.get().max(priority));
        }
        priority >= self.priority
    }
}

impl Direction for Upstream {
    fn ends(edge: Edge) -> [Option<&'static Agent>; 2] {
        [edge.hold.agent.get(), edge.wait.agent.get()]
    }

    fn next(&self, agent: &Agent, last: Option<Edge>) -> ControlFlow<(), Option<Edge>> {
        if let Some(Edge { wait, hold }) = last
            && let Some(wait) = wait.behind().filter(|wait| self.is_sought(wait.priority()))
        {
            return Continue(Some(Edge { wait, hold }));
        }
        let hold = last.map_or(agent.holds.first(), |last| last.hold.behind());
        let Some(hold) = hold.filter(|hold| self.is_sought(hold.priority())) else {
            return Continue(None);
        };
        // A hold that is out of date will have its own step, which asks again.
        if hold.is_former.get() || hold.priority() != hold.line().lends() {
            return Break(());
        }
        Continue(hold.line().waiters.first().map(|wait| Edge { wait, hold }))
    }

    fn is_goal(&self, Edge { wait, .. }: Edge) -> bool {
        wait.priority() > self.priority
            || wait
                .agent
                .get()
                .is_none_or(|agent| self.is_sought(agent.base()))
    }
}

/// The priority that `agent` has a right to, given that a hold still lends it its effective one. That hold
/// may only be a cycle feeding it back.
///
/// Holds and waiters of one priority stand oldest first, so the search mostly goes straight to the source.
pub(super) fn true_priority(graph: &Graph, agent: &'static Agent) -> Priority {
    let upstream = Upstream {
        priority: agent.effective(),
        best_below: Cell::new(agent.base()),
    };
    match search(graph, &upstream, agent) {
        Break(_) => upstream.priority,
        Continue(()) => upstream.best_below.get(),
    }
}

/// From a waiter to those who have to act before it can go on.
struct Downstream {
    goal: &'static Agent,
}

impl Direction for Downstream {
    fn ends(edge: Edge) -> [Option<&'static Agent>; 2] {
        [edge.wait.agent.get(), edge.hold.agent.get()]
    }

    fn next(&self, agent: &Agent, last: Option<Edge>) -> ControlFlow<(), Option<Edge>> {
        let in_line = |wait: &'static Wait, after: Option<&Hold>| {
            let line = wait.line().filter(|_| wait.state.get() == State::Queued)?;
            let first = after.map_or(line.owners.first(), |hold| line.owners.after(hold));
            let hold = iter::successors(first, |hold| line.owners.after(hold))
                .find(|hold| line.is_blocked_by(hold))?;
            Some(Edge { wait, hold })
        };
        let later = last.map_or(agent.waits.first(), |last| agent.waits.after(last.wait));
        let mut later = iter::successors(later, |wait| agent.waits.after(wait));
        let in_same_line = last.and_then(|last| in_line(last.wait, Some(last.hold)));
        Continue(in_same_line.or_else(|| later.find_map(|wait| in_line(wait, None))))
    }

    fn is_goal(&self, edge: Edge) -> bool {
        same(edge.hold.agent.get(), Some(self.goal))
    }
}

impl Line {
    /// Whether its waiters depend on the agent of `hold` to act. A pending owner does not count: if it does not
    /// collect, its grant lapses. Nor does a notifier or a sender, since anyone may be one without saying so.
    pub fn is_blocked_by(&self, hold: &Hold) -> bool {
        !hold.is_pending.get()
            && matches!(
                self.kind.get(),
                Some(Kind::Lock | Kind::Permit | Kind::Reply | Kind::Join | Kind::Progress)
            )
    }

    /// Whether it has several owners, and `wait` may need only one of them to act. That is so for permits, and
    /// for a reader that is one too many.
    pub fn any_owner_will_do(&self, wait: &Wait) -> bool {
        let wants_one = |wait: &Wait| matches!(wait.wants.get(), Wants::Permits(1));
        self.owner_count.get() > 1
            && (self.kind.get() == Some(Kind::Permit)
                || wants_one(wait) && self.waiters.first().is_some_and(wants_one))
    }
}

/// If `start` waits for `goal` through any chain, gives the waits of that chain from the last to the first.
pub fn find_cycle(
    graph: &Graph,
    start: &'static Agent,
    goal: &'static Agent,
) -> Option<impl Iterator<Item = &'static Wait> + Clone + use<>> {
    let last = match same(Some(start), Some(goal)) {
        true => None,
        false => search(graph, &Downstream { goal }, start).break_value()?,
    };
    Some(iter::successors(last, |edge| way_back(edge.wait.agent.get()?)).map(|edge| edge.wait))
}
