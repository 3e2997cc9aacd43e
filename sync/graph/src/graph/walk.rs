//! Queues of nodes for walks through the graph, linked through the nodes themselves.

use super::arena::Arena;
use super::parts::{Node, NodeKey, WaitKey};
use async_pi_kernel::Priority;

/// A node's scratch space for walks.
pub(super) struct Walk {
    queued: [bool; 3],
    next: [Option<NodeKey>; 3],
    /// While lowering, the priority that a suspect is known to keep.
    pub keeps: Priority,
    /// In the search for a cycle, the wait through which the node was reached.
    pub reached_by: Option<WaitKey>,
}

impl Walk {
    pub const REST: Self = Self {
        queued: [false; 3],
        next: [None; 3],
        keeps: Priority::MIN,
        reached_by: None,
    };
}

/// A queue of nodes, in which each stands at most once.
pub(super) struct Queue {
    link: usize,
    ends: Option<(NodeKey, NodeKey)>,
}

impl Queue {
    pub const CHANGED: Self = Self {
        link: 0,
        ends: None,
    };
    pub const MARKED: Self = Self {
        link: 1,
        ends: None,
    };
    pub const TO_VISIT: Self = Self {
        link: 2,
        ends: None,
    };

    pub fn contains(&self, nodes: &Arena<Node>, node: NodeKey) -> bool {
        // What a side region cannot reach, its walks have not queued.
        nodes
            .get(node)
            .is_some_and(|node| node.walk.queued[self.link])
    }

    #[inline]
    pub fn push(&mut self, nodes: &mut Arena<Node>, node: NodeKey) {
        let walk = &mut nodes[node].walk;
        if std::mem::replace(&mut walk.queued[self.link], true) {
            return;
        }
        walk.next[self.link] = None;
        let first = self.ends.map_or(node, |(first, last)| {
            nodes[last].walk.next[self.link] = Some(node);
            first
        });
        self.ends = Some((first, node));
    }

    #[inline]
    pub fn pop(&mut self, nodes: &mut Arena<Node>) -> Option<NodeKey> {
        let (first, last) = self.ends?;
        let walk = &mut nodes[first].walk;
        walk.queued[self.link] = false;
        self.ends = walk.next[self.link].map(|second| (second, last));
        Some(first)
    }

    /// The node behind `node`, or the first one.
    pub fn after(&self, nodes: &Arena<Node>, node: Option<NodeKey>) -> Option<NodeKey> {
        match node {
            Some(node) => nodes[node].walk.next[self.link],
            None => self.ends.map(|(first, _)| first),
        }
    }
}
