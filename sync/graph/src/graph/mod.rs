//! The wait graph: who waits for what, who owns it, and the priorities that follow.
//!
//! There is one for the process. It knows one thing to wait for: a line of waiters with any number of owners.
//!
//! ```text
//!   Agent ──waits──▶ Wait ──stands in──▶ Line ──owners──▶ Hold ──▶ Agent
//!   a task           one future or       a lock, channel,  one guard, permit
//!   or a thread      blocked call        condvar or join   or adoption
//! ```
//!
//! # Invariants
//!
//! 1. A wait's priority is its agent's effective priority, unless it does not lend.
//! 2. A line *lends* the priority of its first wait, if that is above the base of some owner.
//! 3. A line is *settled* when each of its holds has what the line lends. One that is not is queued for
//!    [`inherit`].
//! 4. When all lines are settled, effective priorities are the *least* for which each agent is at least its
//!    base and its top hold. A cycle therefore sustains nothing.
//! 5. The first wait of a line that can be served has been, or a thread has a [`Job`](wait::Job) to do so.
//!
//! # Who may touch a field
//!
//! An operation [enters](access::Graph) the graph through one of a few *stripe* locks, and then locks its line.
//! Waits that change nobody's priority therefore share nothing. Priorities change only in *exclusive* mode,
//! which holds every stripe, needs no other lock of the graph, and may touch any field. Otherwise:
//!
//! | Fields | Guarded by |
//! |---|---|
//! | of a [`Line`], and of the waits and holds whose `line` it is | the line's lock |
//! | an [`Agent`]'s lists, with the links of their entries | the agent's lock |
//! | a stripe's list of unsettled lines, with their links | the stripe's lock |
//! | of an entry that is in no line | nothing: it belongs to one handle, or to one thread's jobs |
//!
//! Entries are never freed, so a stale reference to a line may lock it, and then checks that it is still the
//! one that it wants.
//!
//! # Lock order
//!
//! 1. a [`Monitor`]: the state of a channel or the like
//! 2. one stripe; or all of them, upward
//! 3. a line; then the line that one of its waits moves to; then the calling thread's line of wakes
//! 4. an agent; a pool; or a scheduler's locks, in their own order
//!
//! # Why a thread can be preempted anywhere
//!
//! What it has half done is under a lock, where the kernel boosts it; or in the queue of unsettled lines,
//! where whoever depends on it finishes it; or a job for which it inherits. A line with a real-time waiter
//! is always changed in exclusive mode, so that the change and the boost come in one step.

mod access;
mod agent;
pub mod current;
mod deferred;
mod grant;
mod hold;
mod inherit;
mod line;
mod membership;
mod notify;
pub mod registry;
mod search;
mod sleep;
mod thread;
mod thread_lock;
mod wait;
mod waiter;

pub use self::access::{Graph, Locked};
pub use self::agent::{Agent, Schedule, Stamp};
pub use self::deferred::{Monitor, MonitorGuard};
pub use self::hold::{Hold, Owner};
pub use self::line::Line;
pub use self::search::find_cycle;
pub use self::sleep::sleep_until;
pub use self::thread::ThreadAgent;
pub use self::thread_lock::ThreadLock;
pub use self::wait::{Notice, State, Terms, Wait, Wants};
pub use self::waiter::{Place, Waiter};
use crate::pool::Pooled;

/// How many items a long job handles before it lets others have the lock.
pub const BATCH: usize = 16;

/// How many free entries of each kind [`make_room`] leaves. Operations that wake or unlock draw on them, so
/// that they need not allocate.
const SLACK: usize = if cfg!(loom) { 8 } else { 64 };

/// Call before an operation that adds entries, with no lock held.
#[inline]
pub fn make_room() {
    #[cold]
    fn grow() {
        Line::pool().reserve(SLACK);
        Wait::pool().reserve(SLACK);
        Hold::pool().reserve(SLACK);
    }
    if Line::pool()
        .room()
        .min(Wait::pool().room())
        .min(Hold::pool().room())
        < SLACK
    {
        grow();
    }
}

/// Makes room for `waiters` more waits, with their locks.
pub fn reserve(waiters: usize) {
    let count = waiters.saturating_add(2 * SLACK);
    Line::pool().reserve_beyond_caches(count);
    Wait::pool().reserve_beyond_caches(count);
    Hold::pool().reserve_beyond_caches(count.saturating_add(waiters));
}

/// Forgets every task, wait and lock, and every thread but the calling one.
///
/// # Safety
///
/// No other thread may exist, and the caller must not be inside the graph.
pub unsafe fn reset() {
    // SAFETY: the caller's promise.
    unsafe {
        access::reset();
        Line::pool().abandon();
        Wait::pool().abandon();
        Hold::pool().abandon();
        registry::Slot::pool().abandon();
    }
    ThreadAgent::reset_all();
}
