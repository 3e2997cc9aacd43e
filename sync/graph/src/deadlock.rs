//! Tells which waits can never end, from [edges](crate::inspect::waits_of) that are read outside the graph.
//!
//! A cycle through locks is a deadlock. A wait for permits ends when any owner gives some back, so it is part
//! of one only if all its owners are stuck too.

use std::collections::{HashMap, HashSet, VecDeque};

use crate::event::LockLabel;
use crate::graph::{ThreadAgent, registry};
use crate::id::AgentId;
use crate::inspect::{Edge, waits_of};

/// One agent of a cycle, and the lock for which it waits; none if it awaits the next agent itself.
pub type CycleStep = (AgentId, Option<LockLabel>);

/// Some agents, each with some of its edges.
pub type Edges = HashMap<AgentId, Vec<Edge>>;

/// Those of `edges` that are in a deadlock or wait for one.
///
/// Waits that were read at different times can form a cycle that never was, so each is read again.
pub fn stuck(edges: Edges) -> Edges {
    let again = prune(edges).into_iter().map(|(waiter, before)| {
        let mut now = read(waiter);
        let before: HashSet<_> = before.iter().map(|edge| edge.owner).collect();
        for edge in &mut now {
            edge.blocks &= before.contains(&edge.owner);
        }
        (waiter, now)
    });
    prune(again.collect())
}

fn read(id: AgentId) -> Vec<Edge> {
    let edges = match id.is_thread() {
        true => ThreadAgent::by_id(id).map(|thread| waits_of(thread.agent())),
        false if id == AgentId::ANONYMOUS => None,
        false => registry::find(id).map(|task| waits_of(task.agent())),
    };
    edges.unwrap_or_default()
}

/// Strikes out each wait that an agent who is not stuck can end. An agent with no wait left is not stuck.
fn prune(edges: Edges) -> Edges {
    let is_one_wait = |one: &Edge, next: &Edge| one.any_owner_will_do && one.lock == next.lock;
    let can_block = |edge: &Edge| edge.blocks && edges.contains_key(&edge.owner);
    let (mut waits, mut left) = (Vec::new(), HashMap::new());
    let mut ended_by = HashMap::<_, Vec<_>>::new();
    for (&waiter, edges) in &edges {
        let count = left.entry(waiter).or_insert(0);
        for wait in edges.chunk_by(is_one_wait) {
            if wait.iter().all(can_block) {
                for edge in wait {
                    ended_by.entry(edge.owner).or_default().push(waits.len());
                }
                waits.push(Some((waiter, wait)));
                *count += 1;
            }
        }
    }
    let is_free = |(&agent, &count)| (count == 0).then_some(agent);
    let mut free: Vec<_> = left.iter().filter_map(is_free).collect();
    while let Some(agent) = free.pop() {
        for wait in ended_by.remove(&agent).unwrap_or_default() {
            if let Some((waiter, _)) = waits[wait].take() {
                left.entry(waiter).and_modify(|count| *count -= 1);
                free.extend((left[&waiter] == 0).then_some(waiter));
            }
        }
    }
    let mut stuck = Edges::new();
    for (waiter, wait) in waits.into_iter().flatten() {
        stuck.entry(waiter).or_default().extend(wait);
    }
    stuck
}

/// The shortest cycle that begins with a wait of `start` for `lock`, if that is a deadlock.
pub(crate) fn cycle_through(start: AgentId, lock: LockLabel) -> Option<Vec<CycleStep>> {
    let (mut edges, mut unread) = (Edges::new(), vec![start]);
    while let Some(agent) = unread.pop() {
        edges.entry(agent).or_insert_with(|| {
            let mut waits = read(agent);
            waits.retain(|edge| agent != start || edge.lock == lock);
            unread.extend(waits.iter().map(|edge| edge.owner));
            waits
        });
    }
    let stuck = stuck(edges);
    let (mut reached_by, mut queue) = (HashMap::new(), VecDeque::from([start]));
    while let Some(waiter) = queue.pop_front() {
        for edge in stuck.get(&waiter)? {
            reached_by.entry(edge.owner).or_insert_with(|| {
                queue.push_back(edge.owner);
                (waiter, edge.lock.known())
            });
        }
    }
    let step_before = |&(waiter, _): &CycleStep| (waiter != start).then(|| reached_by[&waiter]);
    let mut cycle: Vec<_> =
        std::iter::successors(Some(*reached_by.get(&start)?), step_before).collect();
    cycle.reverse();
    Some(cycle)
}
