//! Lets a busy mutex do without the main lock, so that unrelated ones do not wait for each other.
//!
//! A mutex with several waiters moves to a side [`Region`], with its line, and each task that waits for it
//! follows. Joining the line, unlocking and collecting a grant then take that region's lock alone, provided
//! that the tasks concerned are *confined*: they wait for nothing else, and the waits that boost them are in
//! the region too. No walk can leave it then. The operation itself is the same as under the main lock, to which
//! everything else falls back.

use std::task::Poll;

use super::parts::{NodeKey, Owner, Place, RecordKey, WaitKey};
use super::region::Region;
use super::{BATCH, Graph, Waiter};
use crate::raw_mutex::{Hold, RawMutex, Word};
use crate::thread::Thread;

/// The most boosters that a confined node has, so that checking them stays cheap.
const BOOSTERS: usize = 4;

/// One poll of a lock future, whose wait is kept in `slot`.
#[inline(never)]
pub fn acquire(mutex: &RawMutex, slot: &mut Option<WaitKey>, waiter: &mut Waiter) -> Poll<Hold> {
    let local = with_region(mutex, |graph, record| {
        let node = waiter.node?;
        let stays_inside = match *slot {
            None => graph.can_ask(record, node),
            Some(wait) => graph.can_collect(record, wait, node),
        };
        stays_inside.then(|| graph.acquire(mutex, slot, waiter))
    });
    let hold = local.unwrap_or_else(|| acquire_anywhere(mutex, slot, waiter));
    hold.map_or(Poll::Pending, Poll::Ready)
}

#[inline(never)]
fn acquire_anywhere(
    mutex: &RawMutex,
    slot: &mut Option<WaitKey>,
    waiter: &mut Waiter,
) -> Option<Hold> {
    let may_settle = slot.is_none() && waiter.is_plain_task();
    super::with_room(|graph| {
        let hold = graph.acquire(mutex, slot, waiter);
        if may_settle
            && let Word::Recorded(record) = mutex.word()
            && let Some(node) = graph.node_of_waiter(waiter)
        {
            graph.settle(node, record);
        }
        hold
    })
}

/// Unlocks a mutex whose word does not name its owner.
#[inline(never)]
pub fn release(mutex: &RawMutex, owner_died: bool) {
    let release = |graph: &mut Graph| graph.release(mutex, owner_died);
    with_region(mutex, |graph, record| {
        graph.can_pass_on(record).then(|| release(graph))
    })
    .unwrap_or_else(|| super::with(release));
}

/// Runs `operation` under the lock of the mutex's side region, if it has one.
#[inline]
fn with_region<R>(
    mutex: &RawMutex,
    operation: impl FnOnce(&mut Graph, RecordKey) -> Option<R>,
) -> Option<R> {
    let Word::Recorded(record) = mutex.word() else {
        return None;
    };
    let mut graph = record.region()?.lock_side()?;
    // In this order: once the record is known to be here, a word that names it goes on doing so.
    if !graph.records.reaches(record) || mutex.word() != Word::Recorded(record) {
        return None;
    }
    let result = operation(&mut graph, record)?;
    graph.announce_changes();
    drop(graph);
    Thread::finish_lowering();
    Some(result)
}

impl Graph {
    /// A first poll changes the caller, the line and the owner. It needs an entry, unless it steals.
    #[inline]
    fn can_ask(&self, record: RecordKey, node: NodeKey) -> bool {
        if !self.is_confined(node, None) || !self.has_confined_owner(record) {
            return false;
        }
        let node = &self.nodes[node];
        node.spare_wait
            .is_some_and(|spare| self.waits.reaches(spare))
            || self.is_open_to(record, node.effective)
    }

    /// Collecting changes only the caller, whom the line boosts already. Its entry becomes its spare.
    #[inline]
    fn can_collect(&self, record: RecordKey, key: WaitKey, node: NodeKey) -> bool {
        let record = &self.records[record];
        // The last user takes the record away.
        record.users > 1
            && record.owner == Owner::Pending(key)
            && self.confined_waiter(key) == Some(node)
            && self.nodes[node].spare_wait.is_none()
    }

    /// Unlocking changes the owner, the line and the top waiter.
    #[inline]
    fn can_pass_on(&self, record: RecordKey) -> bool {
        let top = self.records[record].line.first();
        top.and_then(|top| self.confined_waiter(top)).is_some() && self.has_confined_owner(record)
    }

    #[inline(always)]
    fn has_confined_owner(&self, record: RecordKey) -> bool {
        match self.records[record].owner {
            Owner::Holder(id, Some(node)) => {
                self.is_confined(node, None) && self.nodes[node].id == id
            }
            Owner::Pending(wait) => self.confined_waiter(wait).is_some(),
            Owner::Holder(_, None) | Owner::Nobody => false,
        }
    }

    /// The node of a wait, if it is confined and waking it is no errand.
    #[inline(always)]
    fn confined_waiter(&self, key: WaitKey) -> Option<NodeKey> {
        let wait = self.waits.get(key)?;
        let node = wait.node?;
        (wait.waker.is_none() && self.is_confined(node, Some(key))).then_some(node)
    }

    /// Whether a node and its boosters are in this region, and it waits for nothing but `except`.
    #[inline(always)]
    fn is_confined(&self, node: NodeKey, except: Option<WaitKey>) -> bool {
        let Some(node) = self.nodes.get(node) else {
            return false;
        };
        node.waits_only_for(except)
            && node.boosters.len() <= BOOSTERS
            && self.reaches_all(node.boosters.first())
    }

    #[inline]
    fn reaches_all(&self, mut booster: Option<WaitKey>) -> bool {
        while let Some(key) = booster {
            let Some(wait) = self.waits.get(key) else {
                return false;
            };
            booster = wait.as_booster.next();
        }
        true
    }

    /// Brings a plain task that has just asked for a mutex into that one's side region, if it is worth one.
    fn settle(&mut self, node: NodeKey, record: RecordKey) {
        let Some(region) = self.assign_side(record) else {
            return;
        };
        // A task that holds another contended lock is left with that one.
        let boosters = &self.nodes[node].boosters;
        let may_move = |booster: WaitKey| {
            matches!(self.waits[booster].place, Place::Tied(..)) || booster.region() == Some(region)
        };
        if boosters.len() <= BOOSTERS && boosters.iter(&self.waits).all(may_move) {
            let mut next = boosters.first();
            while let Some(booster) = next {
                next = self.waits[booster].as_booster.next();
                self.waits.move_to(booster, region);
            }
            self.nodes.move_to(node, region);
        }
    }

    /// Returns the side region of a mutex. One that has none moves to the next in turn, if it has between two
    /// waiters and a batch, and none of them has lapsed or is on a condvar.
    fn assign_side(&mut self, key: RecordKey) -> Option<Region> {
        if let Some(side) = key.region().filter(|&region| region != Region::MAIN) {
            return Some(side);
        }
        let record = &self.records[key];
        let waiters = record.line.len() + usize::from(matches!(record.owner, Owner::Pending(_)));
        if waiters != record.users as usize || !(2..=BATCH).contains(&waiters) {
            return None;
        }
        let mut next = record.line.first();
        self.last_side = self.last_side.next_side();
        while let Some(wait) = next {
            next = self.waits[wait].in_line.next();
            self.waits.move_to(wait, self.last_side);
        }
        self.records.move_to(key, self.last_side);
        Some(self.last_side)
    }
}
