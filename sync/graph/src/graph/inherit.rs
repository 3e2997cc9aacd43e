//! Keeps effective priorities right as waits come, go and move.
//!
//! Raising is a plain walk downstream, and so is lowering along a plain chain. But a booster that still has
//! the lost priority may only be a cycle feeding it back. From there, or from a node with several waits or a
//! grant, lowering works in steps:
//!
//! | Step | What it does                                                                      |
//! |------|-----------------------------------------------------------------------------------|
//! | 1    | Marks as *suspect* each node downstream that has the lost priority only as a boost |
//! | 2    | Finds what each suspect gets from its base and from waiters that are not suspect  |
//! | 3    | Spreads those priorities among the suspects, as raising would                     |
//! | 4    | Moves the suspects that end up lower, and their waits                             |
//!
//! The queues of both walks are linked through the nodes, so neither recurses nor allocates.

use super::Graph;
use super::parts::{Kind, Node, NodeKey, Owner, Place, Record, RecordKey, Subject, Tie, WaitKey};
use super::region::Region;
use super::walk::Queue;
use crate::plist::Ticket;
use async_pi_kernel::Priority;

impl Graph {
    /// Puts a wait in the line of `record`.
    #[inline(always)]
    pub(super) fn join_line(&mut self, key: WaitKey, record: RecordKey, ticket: Ticket) {
        if let Some(side) = record.region().filter(|&region| region != Region::MAIN) {
            self.waits.move_to(key, side);
        }
        self.set_place(key, Place::Line(record));
        let (priority, Record { line, owner, .. }) =
            (self.waits[key].priority, &mut self.records[record]);
        line.insert(&mut self.waits, key, priority, ticket);
        if line.first() == Some(key)
            && *owner != Owner::Nobody
            && let Some(owner) = self.enter_top(record)
        {
            self.raise(owner);
        }
    }

    /// Takes a wait out of its line, and its boost back.
    pub(super) fn leave_line(&mut self, key: WaitKey, for_place: Place) {
        let Place::Line(record) = self.place(key) else {
            unreachable!("the wait is in a line")
        };
        let Record { line, entered, .. } = &mut self.records[record];
        let entered = *entered;
        line.remove(&mut self.waits, key);
        self.set_place(key, for_place);
        if let Some((_, boosted)) = entered {
            self.enter_top(record);
            self.lower(boosted, self.waits[key].priority);
        }
    }

    /// Moves the boost of `record`'s line, after its owner has changed.
    #[inline(always)]
    pub(super) fn follow_line(&mut self, record: RecordKey) {
        let old = self.records[record].entered;
        let lost = old.map(|(top, node)| (node, self.waits[top].as_booster.priority()));
        if let Some(new) = self.enter_top(record) {
            self.raise(new);
        }
        if let Some((node, lost)) = lost.filter(|_| old != self.records[record].entered) {
            self.lower(node, lost);
        }
    }

    /// Restores invariant 2 for one record, and returns the node that its line boosts.
    #[inline(always)]
    fn enter_top(&mut self, record: RecordKey) -> Option<NodeKey> {
        let top = self.records[record].line.first();
        let entry = top.and_then(|top| Some((top, self.owner_node(record)?)));
        if let Some((top, node)) = std::mem::replace(&mut self.records[record].entered, entry) {
            self.remove_booster(node, top);
        }
        let (top, node) = entry?;
        self.add_booster(node, top);
        Some(node)
    }

    #[inline(always)]
    fn owner_node(&mut self, record: RecordKey) -> Option<NodeKey> {
        match self.records[record].owner {
            Owner::Nobody => None,
            Owner::Pending(wait) => self.waits[wait].node,
            Owner::Holder(id, hint) => {
                let node = self.find_node(id, hint);
                self.records[record].owner = Owner::Holder(id, node);
                node
            }
        }
    }

    /// The owner of `record` has ended, and its boosters no longer list the line.
    pub(super) fn forget_owner_node(&mut self, record: RecordKey) {
        let record = &mut self.records[record];
        record.entered = None;
        if let Owner::Holder(_, hint) = &mut record.owner {
            *hint = None;
        }
    }

    #[inline(always)]
    pub(super) fn add_booster(&mut self, node: NodeKey, key: WaitKey) {
        let (priority, Node { boosters, id, .. }) =
            (self.waits[key].priority, &mut self.nodes[node]);
        boosters.insert(&mut self.waits, key, priority, Ticket::MAX);
        // A thread's level in the kernel can change while its effective priority does not.
        if id.is_thread() {
            self.note_change(node);
        }
    }

    #[inline(always)]
    pub(super) fn remove_booster(&mut self, node: NodeKey, key: WaitKey) {
        let Node { boosters, id, .. } = &mut self.nodes[node];
        boosters.remove(&mut self.waits, key);
        if id.is_thread() {
            self.note_change(node);
        }
    }

    /// The node that inherits from a wait.
    pub(super) fn lends_to(&self, key: WaitKey) -> Option<NodeKey> {
        match self.place(key) {
            Place::Line(record) => self.records[record].entered.map(|(_, node)| node),
            Place::Tied(node, tie) if tie != Tie::Watch => Some(node),
            _ => None,
        }
    }

    /// Gives a wait a new priority. Like the kernel, puts it behind its new equals. Returns the node
    /// that inherits from it, which the caller has to raise or lower.
    pub(super) fn move_wait(&mut self, key: WaitKey, priority: Priority) -> Option<NodeKey> {
        let place = self.place(key);
        if !matches!(place, Place::Tied(_, Tie::Watch))
            && std::mem::replace(&mut self.waits[key].priority, priority) != priority
        {
            match place {
                Place::Line(record) => {
                    let ticket = self.records[record].ticket();
                    let line = &mut self.records[record].line;
                    line.remove(&mut self.waits, key);
                    line.insert(&mut self.waits, key, priority, ticket);
                    self.enter_top(record);
                }
                Place::Tied(node, _) => {
                    self.remove_booster(node, key);
                    self.add_booster(node, key);
                }
                _ => {}
            }
        }
        self.lends_to(key)
    }

    /// Calls `visit` for each wait of `node` that lends or could lend.
    pub(super) fn for_waits(&mut self, node: NodeKey, mut visit: impl FnMut(&mut Self, WaitKey)) {
        for mut next in [
            self.nodes[node].waits.first(),
            self.nodes[node].grants.first(),
        ] {
            while let Some(key) = next {
                next = self.waits[key].siblings.next;
                visit(self, key);
            }
        }
    }

    /// Call when `start` may have gained support.
    #[inline(always)]
    pub(super) fn raise(&mut self, start: NodeKey) {
        let node = &self.nodes[start];
        let support = node.support();
        if support > node.effective && !self.update_end_of_chain(start) {
            self.spread(start, support);
        }
    }

    /// Most owners wait for nothing. They are on no cycle, and nobody is downstream. If `key` is such a node,
    /// sets its effective priority and returns true.
    #[inline]
    fn update_end_of_chain(&mut self, key: NodeKey) -> bool {
        let node = &mut self.nodes[key];
        let (is_end, support) = (node.waits_only_for(None), node.support());
        if is_end && std::mem::replace(&mut node.effective, support) != support {
            self.note_change(key);
        }
        is_end
    }

    #[inline(never)]
    fn spread(&mut self, start: NodeKey, priority: Priority) {
        let mut to_visit = Queue::TO_VISIT;
        self.nodes[start].effective = priority;
        to_visit.push(&mut self.nodes, start);
        while let Some(node) = to_visit.pop(&mut self.nodes) {
            self.note_change(node);
            self.for_waits(node, |graph, wait| {
                if let Some(next) = graph.move_wait(wait, priority)
                    && graph.nodes[next].effective < priority
                {
                    graph.nodes[next].effective = priority;
                    to_visit.push(&mut graph.nodes, next);
                }
            });
        }
    }

    /// Call when `start` has lost a supporter of priority `lost`.
    #[inline(always)]
    pub(super) fn lower(&mut self, start: NodeKey, lost: Priority) {
        if self.depends_on(start, lost) && !self.update_end_of_chain(start) {
            self.lower_along_chain(start, lost);
        }
    }

    #[inline]
    fn depends_on(&self, node: NodeKey, priority: Priority) -> bool {
        let node = &self.nodes[node];
        node.effective == priority && node.base < priority
    }

    /// Whatever is downstream of a node has at least its priority. So boosters below `lost` are not
    /// downstream, and can be trusted.
    #[inline(never)]
    fn lower_along_chain(&mut self, start: NodeKey, lost: Priority) {
        let mut next = Some(start);
        while let Some(key) = next {
            let node = &mut self.nodes[key];
            let (support, wait) = (node.support(), node.waits.first());
            if support >= lost || !node.waits_only_for(wait) {
                return self.reconsider(key, lost);
            }
            node.effective = support;
            self.note_change(key);
            next = wait
                .and_then(|wait| self.move_wait(wait, support))
                .filter(|&next| self.depends_on(next, lost));
        }
    }

    fn reconsider(&mut self, start: NodeKey, lost: Priority) {
        let mut suspects = Queue::MARKED;
        suspects.push(&mut self.nodes, start);
        let mut cursor = None;
        while let Some(node) = suspects.after(&self.nodes, cursor) {
            cursor = Some(node);
            self.for_waits(node, |graph, wait| {
                if let Some(next) = graph
                    .lends_to(wait)
                    .filter(|&next| graph.depends_on(next, lost))
                {
                    suspects.push(&mut graph.nodes, next);
                }
            });
        }

        let mut to_visit = Queue::TO_VISIT;
        cursor = None;
        while let Some(node) = suspects.after(&self.nodes, cursor) {
            cursor = Some(node);
            self.nodes[node].walk.keeps = self.outside_support(node, &suspects);
            to_visit.push(&mut self.nodes, node);
        }

        while let Some(node) = to_visit.pop(&mut self.nodes) {
            let keeps = self.nodes[node].walk.keeps;
            self.for_waits(node, |graph, wait| {
                if let Some(next) = graph.lends_to(wait)
                    && suspects.contains(&graph.nodes, next)
                    && graph.nodes[next].walk.keeps < keeps
                {
                    graph.nodes[next].walk.keeps = keeps;
                    to_visit.push(&mut graph.nodes, next);
                }
            });
        }

        while let Some(node) = suspects.pop(&mut self.nodes) {
            let keeps = self.nodes[node].walk.keeps;
            if keeps != lost {
                self.nodes[node].effective = keeps;
                self.note_change(node);
                self.for_waits(node, |graph, wait| _ = graph.move_wait(wait, keeps));
            }
        }
    }

    /// The highest of a node's base and its waiters that are not suspect.
    fn outside_support(&self, node: NodeKey, suspects: &Queue) -> Priority {
        let mut best = self.nodes[node].base;
        for booster in self.nodes[node].boosters.iter(&self.waits) {
            if self.waits[booster].priority <= best {
                break;
            }
            // A suspect at the front of a line hides those behind it.
            let mut candidate = Some(&self.waits[booster]);
            while let Some(wait) = candidate.filter(|wait| {
                wait.node
                    .is_some_and(|node| suspects.contains(&self.nodes, node))
            }) {
                let behind = wait
                    .in_line
                    .next()
                    .filter(|_| !matches!(wait.place, Place::Tied(..)));
                candidate = behind.map(|behind| &self.waits[behind]);
            }
            best = candidate.map_or(best, |wait| best.max(wait.priority));
        }
        best
    }

    #[inline(always)]
    pub(super) fn note_change(&mut self, node: NodeKey) {
        self.changed.push(&mut self.nodes, node);
    }

    /// Tells schedulers and the kernel where an operation left each node. Coming last, it follows the
    /// operation's wakes, and hides the steps in between.
    #[inline]
    pub(super) fn announce_changes(&mut self) {
        while let Some(node) = self.changed.pop(&mut self.nodes) {
            self.announce(node);
        }
    }

    fn announce(&mut self, key: NodeKey) {
        let node = &mut self.nodes[key];
        node.handed_over &= node.boosters.first().is_some();
        let node = &self.nodes[key];
        node.subject.agent().publish(node.base, node.effective);
        let priority = match node.subject {
            Subject::Task(_) => node.effective,
            Subject::Thread(_) if node.handed_over => node.boosters.top().unwrap_or_default(),
            Subject::Thread(_) => self.boost_unknown_to_kernel(node),
        };
        if priority != node.announced {
            match &node.subject {
                Subject::Task(task) => task.reprioritize(priority),
                Subject::Thread(thread) => thread.boost(priority),
            }
            self.nodes[key].announced = priority;
        }
    }

    fn boost_unknown_to_kernel(&self, node: &Node) -> Priority {
        let known = |place| matches!(place, Place::Line(record) if self.records[record].kind == Kind::ThreadLock);
        let mut boosters = node.boosters.iter(&self.waits).map(|key| &self.waits[key]);
        boosters
            .find(|wait| !known(wait.place))
            .map_or(Priority::MIN, |wait| wait.priority)
    }
}
