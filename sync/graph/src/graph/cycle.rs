//! Finds the cycle that a wait would close.

use super::inspect::LockLabel;
use super::parts::{NodeKey, Owner, Place, Subject, Tie, WaitKey};
use super::walk::Queue;
use super::{Graph, Waiter};
use crate::raw_mutex::{Hold, RawMutex};

/// One agent of a cycle, and the lock for which it waits; none if it awaits the next agent itself.
pub type Step = (Subject, Option<LockLabel>);

/// The first poll of a lock future, unless its wait would close a cycle. That begins with the waiter.
pub fn acquire_unless_cycle(
    mutex: &RawMutex,
    slot: &mut Option<WaitKey>,
    waiter: &mut Waiter,
) -> Result<Option<Hold>, Vec<Step>> {
    let mut cycle = Vec::new();
    loop {
        let outcome = super::with_room(|graph| match graph.trace(mutex, waiter, &mut cycle) {
            0 => Ok(graph.acquire(mutex, slot, waiter)),
            length => Err(length),
        });
        match outcome {
            Ok(hold) => return Ok(hold),
            // The lock is not held while allocating, so the search has to be made again.
            Err(length) if cycle.is_empty() => cycle.reserve(length),
            Err(_) => {
                cycle.reverse();
                return Err(cycle);
            }
        }
    }
}

impl Graph {
    /// Returns the length of the cycle, or 0. Writes it backwards into `cycle` if that has the room.
    fn trace(&mut self, mutex: &RawMutex, waiter: &Waiter, cycle: &mut Vec<Step>) -> usize {
        let record = self.inflate(mutex);
        let holder = match self.records[record].owner {
            Owner::Holder(id, hint) => self.find_node(id, hint),
            _ => None,
        };
        let (Some(start), Some(me)) = (holder, self.node_of_waiter(waiter)) else {
            return 0;
        };
        if !self.reaches(start, me) {
            return 0;
        }
        self.deflate(mutex, record);
        let path = || {
            let steps = std::iter::successors(self.nodes[me].walk.reached_by, |&wait| {
                self.nodes[self.waits[wait].node?].walk.reached_by
            });
            steps.filter_map(|wait| Some((self.waits[wait].node?, self.lock_awaited(wait))))
        };
        let length = path().count() + 1;
        if length <= cycle.capacity() {
            let steps = path().chain([(me, Some(mutex.label()))]);
            cycle.extend(steps.map(|(node, lock)| (self.nodes[node].subject.clone(), lock)));
        }
        length
    }

    /// Searches breadth first, and leaves the way back in each node's `reached_by`.
    fn reaches(&mut self, start: NodeKey, goal: NodeKey) -> bool {
        let mut seen = Queue::MARKED;
        seen.push(&mut self.nodes, start);
        self.nodes[start].walk.reached_by = None;
        let mut cursor = None;
        while let Some(node) = seen
            .after(&self.nodes, cursor)
            .filter(|_| !seen.contains(&self.nodes, goal))
        {
            cursor = Some(node);
            self.for_waits(node, |graph, wait| {
                if let Some(next) = graph
                    .blocked_by(wait)
                    .filter(|&next| !seen.contains(&graph.nodes, next))
                {
                    graph.nodes[next].walk.reached_by = Some(wait);
                    seen.push(&mut graph.nodes, next);
                }
            });
        }
        let found = seen.contains(&self.nodes, goal);
        while seen.pop(&mut self.nodes).is_some() {}
        found
    }

    /// The node that has to act before a wait can end. A pending owner does not count: if it does not
    /// collect, its grant lapses.
    pub(super) fn blocked_by(&self, key: WaitKey) -> Option<NodeKey> {
        match self.place(key) {
            Place::Line(record) if matches!(self.records[record].owner, Owner::Holder(..)) => {
                self.lends_to(key)
            }
            Place::Tied(node, tie) if tie != Tie::Courier => Some(node),
            _ => None,
        }
    }

    fn lock_awaited(&self, key: WaitKey) -> Option<LockLabel> {
        match self.place(key) {
            Place::Line(record) => Some(self.records[record].label),
            _ => None,
        }
    }
}
