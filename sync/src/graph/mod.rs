//! The wait graph: who waits for what, who owns it, and the priorities that follow.
//!
//! There is one for the process, under one PI lock that only contended paths take. It is safe Rust
//! over three tables:
//!
//! ```text
//!   Node ──waits──▶ Wait ──stands in the line of──▶ Record ──owner──▶ Node
//!   (an agent)      (one future or blocked call)    (a contended lock, or a condvar)
//!                     └────────or is tied straight to──────────────▶ Node
//! ```
//!
//! # Invariants
//!
//! Whenever the lock is free:
//!
//! 1. A wait's priority is its node's effective priority, or the minimum if it has no node or does
//!    not lend.
//! 2. A node's `boosters` are the waits tied to it and the first wait in each line that it owns.
//! 3. Effective priorities are the *least* for which each node is at least its base and its top
//!    booster. A cycle therefore sustains nothing.
//! 4. A mutex with a line has an owner.
//! 5. Schedulers and the kernel have been told of every change and every wake. Two things are left
//!    to the thread that just unlocked ([`Errands`]): calling foreign wakers, for which it is tied to
//!    their agents, and then lowering itself.
//!
//! The last is why a thread can be preempted anywhere: what it has half done is either under this
//! lock, where the kernel boosts it, or behind a tie, where the graph does.
//!
//! # Lock order
//!
//! A thread takes these in this order, and no other lock while it holds one:
//!
//! 1. a channel
//! 2. the graph
//! 3. a shard of the registry; or a seat of the runtime, and under the graph's lock a second one
//! 4. the runtime's pool of threads, and then one thread's orders
//! 5. a thread's level, a parker's bell, or the waker of a future under `with_priority`

mod condvar;
mod cycle;
mod errand;
mod handoff;
mod inherit;
mod inspect;
mod membership;
mod parts;
mod thread_lock;
mod tie;
mod walk;

use std::ops::ControlFlow;

pub(crate) use self::condvar::Waitlist;
pub(crate) use self::cycle::{Step, acquire_unless_cycle};
pub use self::errand::Errands;
pub(crate) use self::errand::call;
pub(crate) use self::handoff::Waiter;
pub use self::inspect::{
    Awaited, Edge, LockEvent, LockEventKind, LockLabel, Observer, describe, grants, waits_of,
};
use self::parts::{Node, Record, Wait};
pub(crate) use self::parts::{NodeKey, RecordKey, RecordName, WaitKey};
pub(crate) use self::thread_lock::ThreadLock;
pub(crate) use self::tie::Loan;
pub use self::tie::{Alarm, Joiner, Listener};
use crate::collections::pages::Growable;
use crate::collections::plist::Ticket;
use crate::collections::table::Table;
use crate::futex_lock::{Guard, Lock};

/// How many items a long job handles before it lets others have the lock.
const BATCH: usize = 16;

/// How many free entries each table has after [`with_room`]. Operations that wake or unlock draw on
/// what is left, so that they need not allocate.
const SLACK: usize = if cfg!(loom) { 4 } else { 40 };

static GRAPH: Lock<Graph> = Lock::new(Graph::new());

// Apart from other statics, and from its own lock's word, at which waiters look.
#[repr(align(128))]
pub(crate) struct Graph {
    nodes: Table<Node>,
    records: Table<Record>,
    waits: Table<Wait>,
    last_ticket: Ticket,
    /// Nodes whose scheduler has to be told of a change.
    changed: walk::Queue,
    /// Wakers to call after unlocking.
    errands: errand::List,
}

impl Graph {
    const fn new() -> Self {
        Self {
            nodes: Table::new(),
            records: Table::new(),
            waits: Table::new(),
            last_ticket: 0,
            changed: walk::Queue::CHANGED,
            errands: errand::List::EMPTY,
        }
    }

    fn ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        self.last_ticket
    }
}

/// Runs `operation` under the lock, and returns what is left to do once the caller holds no lock.
///
/// `operation` must not drop a waker or a task: it returns them.
#[inline]
pub(crate) fn begin<R>(operation: impl FnOnce(&mut Graph) -> R) -> (R, Errands) {
    run(GRAPH.lock(), operation)
}

/// [`begin`] for a caller that holds no lock.
#[inline]
pub(crate) fn with<R>(operation: impl FnOnce(&mut Graph) -> R) -> R {
    begin(operation).0
}

/// [`with`] for an operation that adds to the tables.
#[inline]
pub(crate) fn with_room<R>(operation: impl FnOnce(&mut Graph) -> R) -> R {
    let mut graph = GRAPH.lock();
    if graph
        .nodes
        .room()
        .min(graph.records.room())
        .min(graph.waits.room())
        < SLACK
    {
        drop(graph);
        reserve(SLACK);
        graph = GRAPH.lock();
    }
    run(graph, operation).0
}

/// Repeats `batch`, unlocking in between, until it breaks.
pub(crate) fn in_batches<R>(mut batch: impl FnMut(&mut Graph) -> ControlFlow<R>) -> R {
    loop {
        if let ControlFlow::Break(result) = with(&mut batch) {
            return result;
        }
    }
}

#[inline]
fn run<R>(mut graph: Guard<'_, Graph>, operation: impl FnOnce(&mut Graph) -> R) -> (R, Errands) {
    let result = operation(&mut graph);
    graph.announce_changes();
    (result, graph.take_errands())
}

/// Makes room for `waiters` more waits, with their agents and locks.
#[cold]
pub fn reserve(waiters: usize) {
    let wanted = waiters.saturating_add(SLACK);
    GRAPH.lock_with_room(wanted, |graph| &mut graph.nodes);
    GRAPH.lock_with_room(wanted, |graph| &mut graph.records);
    GRAPH.lock_with_room(wanted, |graph| &mut graph.waits);
}

/// How many nodes, records and waits there are.
#[cfg(loom)]
pub(crate) fn census() -> [usize; 3] {
    with(|graph| {
        [
            graph.nodes.count(),
            graph.records.count(),
            graph.waits.count(),
        ]
    })
}

/// Forgets everything.
///
/// # Safety
///
/// Nobody may be using the graph.
pub(crate) unsafe fn reset() {
    // SAFETY: the caller's promise.
    unsafe { GRAPH.reset(Graph::new()) };
}
