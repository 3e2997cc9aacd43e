//! The wait graph: who waits for what, who owns it, and the priorities that follow.
//!
//! There is one for the process, which only contended paths enter. Its algorithms are safe Rust, over three
//! [arenas](arena).
//! One PI lock gives access to all of it, but a busy mutex mostly needs only a [smaller one](local).
//!
//! ```text
//!   Node ──waits──▶ Wait ──stands in the line of──▶ Record ──owner──▶ Node
//!   (an agent)      (one future or blocked call)    (a contended lock, or a condvar)
//!                     └────────or is tied straight to──────────────▶ Node
//! ```
//!
//! # Invariants
//!
//! Between operations:
//!
//! 1. A wait's priority is its node's effective priority, or the minimum if it has no node or does
//!    not lend.
//! 2. A node's `boosters` are the waits tied to it and the first wait in each line that it owns.
//! 3. Effective priorities are the *least* for which each node is at least its base and its top
//!    booster. A cycle therefore sustains nothing.
//! 4. A mutex with a line has an owner.
//! 5. If a record is in a side region, so is every wait in its line. The nodes in side regions are all
//!    tasks of ours.
//! 6. Schedulers and the kernel have been told of every change and every wake. Two things are left
//!    to the thread that just unlocked ([`Errands`]): calling foreign wakers, for which it is tied to
//!    their agents, and then lowering itself.
//!
//! The last is why a thread can be preempted anywhere: what it has half done is either under a
//! lock, where the kernel boosts it, or behind a tie, where the graph does.
//!
//! The steps of a hand-over are `#[inline(always)]`, which lets them share their checks of a key. That saves
//! a tenth of a contended lock's instructions.
//!
//! # Lock order
//!
//! A thread takes these in this order, and no other lock while it holds one:
//!
//! 1. a channel
//! 2. the graph's main lock
//! 3. a side region of the graph; under the main lock, any number of them
//! 4. the registry's depot; or a seat of the runtime, and then one in a higher lane
//! 5. the runtime's pool of threads, and then one thread's orders
//! 6. a thread's level, a parker's bell, or the waker of a future under `with_priority`

mod arena;
mod condvar;
mod cycle;
mod errand;
mod handoff;
mod inherit;
mod inspect;
mod local;
mod membership;
mod parts;
mod region;
mod thread_lock;
mod tie;
mod walk;

use std::ops::ControlFlow;

pub use self::arena::AtomicKey;
use self::arena::{Arena, Page};
pub use self::condvar::Waitlist;
pub use self::cycle::{Step, acquire_unless_cycle};
pub use self::errand::Errands;
pub use self::handoff::Waiter;
pub use self::inspect::{
    Awaited, Edge, LockEvent, LockEventKind, LockLabel, Observer, describe, grants, waits_of,
};
pub use self::local::{acquire, release};
pub use self::parts::{Node, NodeKey, RecordKey, WaitKey};
use self::parts::{Record, Serial, Wait};
pub use self::region::reset;
use self::region::{REGIONS, Region, Whole};
pub use self::thread_lock::ThreadLock;
pub use self::tie::Loan;
pub use self::tie::{Alarm, Joiner, Listener};

/// How many items a long job handles before it lets others have the lock.
const BATCH: usize = 16;

/// How many free entries each arena has after [`with_room`]. Operations that wake or unlock draw on
/// what is left, so that they need not allocate.
const SLACK: usize = if cfg!(loom) { 4 } else { 40 };

/// The graph, as seen from one region.
// Apart from other regions, and from its own lock's word, at which waiters look.
#[repr(align(128))]
pub struct Graph {
    nodes: Arena<Node>,
    records: Arena<Record>,
    waits: Arena<Wait>,
    /// Modulo the number of regions it is this one's index, so no two give out the same.
    last_serial: Serial,
    /// Where the last busy mutex went.
    last_side: Region,
    /// Nodes whose scheduler has to be told of a change.
    changed: walk::Queue,
    /// Wakers to call after unlocking.
    errands: errand::List,
}

impl Graph {
    /// # Safety
    ///
    /// If it is used, it must be the one behind the lock of `region`. `forks` is the fork count.
    const unsafe fn new(region: Region, forks: u32) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            Self {
                nodes: Arena::new(region, forks),
                records: Arena::new(region, forks),
                waits: Arena::new(region, forks),
                last_serial: region.index() as Serial,
                last_side: Region::MAIN,
                changed: walk::Queue::CHANGED,
                errands: errand::List::EMPTY,
            }
        }
    }

    #[inline]
    fn serial(&mut self) -> Serial {
        self.last_serial += Serial::from(REGIONS);
        self.last_serial
    }
}

/// Runs `operation` under the main lock, and returns what is left to do once the caller holds no lock.
///
/// `operation` must not drop a waker or a task: it returns them.
#[inline]
pub fn begin<R>(operation: impl FnOnce(&mut Graph) -> R) -> (R, Errands) {
    run(Whole::lock(), operation)
}

/// [`begin`] for a caller that holds no lock.
#[inline]
pub fn with<R>(operation: impl FnOnce(&mut Graph) -> R) -> R {
    begin(operation).0
}

/// [`with`] for an operation that adds entries.
#[inline]
pub fn with_room<R>(operation: impl FnOnce(&mut Graph) -> R) -> R {
    let mut graph = Whole::lock();
    if graph
        .nodes
        .room()
        .min(graph.records.room())
        .min(graph.waits.room())
        < SLACK
    {
        drop(graph);
        reserve(SLACK);
        graph = Whole::lock();
    }
    run(graph, operation).0
}

/// Repeats `batch`, unlocking in between, until it breaks.
pub fn in_batches<R>(mut batch: impl FnMut(&mut Graph) -> ControlFlow<R>) -> R {
    loop {
        if let ControlFlow::Break(result) = with(&mut batch) {
            return result;
        }
    }
}

#[inline]
fn run<R>(mut graph: Whole, operation: impl FnOnce(&mut Graph) -> R) -> (R, Errands) {
    let result = operation(&mut graph);
    graph.announce_changes();
    (result, graph.take_errands())
}

/// Makes room for `waiters` more waits, with their agents and locks.
#[cold]
pub fn reserve(waiters: usize) {
    // The allocator's locks do not inherit, so each page is made with ours released.
    fn grow<T>(wanted: usize, arena: fn(&mut Graph) -> &mut Arena<T>) {
        while arena(&mut Whole::lock()).room() < wanted {
            let page = Page::new();
            arena(&mut Whole::lock()).add_page(page);
        }
    }
    let wanted = waiters.saturating_add(SLACK);
    grow(wanted, |graph| &mut graph.nodes);
    grow(wanted, |graph| &mut graph.records);
    grow(wanted, |graph| &mut graph.waits);
}

/// How many nodes, records and waits there are.
#[cfg(loom)]
pub fn census() -> [usize; 3] {
    with(|graph| {
        [
            graph.nodes.keys().count(),
            graph.records.keys().count(),
            graph.waits.keys().count(),
        ]
    })
}
