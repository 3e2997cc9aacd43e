//! Agents: whatever has a priority, and can own a lock or wait for one.
//!
//! An agent's place is reused, and a serial tells its occupants apart. One word settles every race between
//! finding an occupant, ending it and reusing the place:
//!
//! | Bits  | Field                                                       |
//! |-------|-------------------------------------------------------------|
//! | 63–32 | the occupant's serial                                       |
//! | 31–2  | how many [`Registered`](crate::Registered) pointers it has  |
//! | 1     | `IN_GRAPH`: its end has to enter the graph                  |
//! | 0     | `LIVE`: it has not ended, so it stays and can be found      |

use std::any::Any;
use std::cell::Cell;
use std::fmt;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{self, AtomicU32};
use std::task::Waker;

use async_pi_kernel::shim::{AtomicU8, AtomicU64};
use async_pi_kernel::{Priority, Rank, RawLock};

use super::hold::Hold;
use super::wait::{Lapsing, Siblings};
use crate::event::LockEvent;
use crate::id::AgentId;
use crate::link::Link;
use crate::list::List;
use crate::plist::Plist;

pub(super) const LIVE: u64 = 1;
const IN_GRAPH: u64 = 2;
pub(super) const POINTER: u64 = 4;
pub(super) const POINTERS: u64 = u32::MAX as u64 & !(LIVE | IN_GRAPH);

/// A time on one agent's clock, which its polls and its renewals of loans advance.
pub type Stamp = u64;

/// Given the agent of a live occupant, finds that occupant.
pub(super) type Locate = unsafe fn(&Agent) -> NonNull<dyn Schedule>;

/// How the graph reaches a scheduler.
///
/// All but [`describe`](Self::describe) run under a lock of the graph. They may take a scheduler's internal
/// locks, and must not run user code, allocate, or call back into the graph.
pub trait Schedule: Any + Send + Sync {
    /// Has the task polled. If that takes another executor's waker, returns it for the graph to call
    /// after unlocking. A task that is polled through [`poll_as`](crate::current::poll_as) must return none.
    fn wake(&self) -> Option<Waker>;

    /// Moves the task, or its thread, to a new effective priority. The graph makes no other call meanwhile.
    fn reprioritize(&self, effective: Priority);

    /// The task's thread is about to sleep in the kernel, on a `PiMutex` or a `PiCondvar`.
    fn blocks(&self) {}

    /// Says that the task's poll is about to end, so that its thread need not follow it down, or takes that
    /// back. It is called on that thread, with no lock held.
    fn suspends(&self, _is_suspending: bool) {}

    /// Tells what happened between the task and a lock.
    fn observe(&self, _event: LockEvent) {}

    /// Names the task for a person.
    fn describe(&self) -> String;
}

/// A task's or a thread's identity and priorities, and its edges in the graph.
pub struct Agent {
    pub(super) state: AtomicU64,
    /// The low half of its id.
    pub(super) number: AtomicU32,
    base: AtomicU8,
    effective: AtomicU8,
    /// Written before an occupant is `LIVE`.
    locate: Cell<Option<Locate>>,

    /// Only the thread that polls it writes these two.
    clock: AtomicU64,
    /// The low half of the stamp before which no wait has been renewed in time.
    fresh_from: AtomicU32,
    /// One more than the stamp of the first in `lapsing`, or 0.
    oldest: AtomicU64,

    pub(super) lock: RawLock,
    /// Those that were renewed last are at the back.
    pub(crate) waits: List<Siblings>,
    /// Its waits for events, whose priority does not matter.
    pub(super) listeners: List<Siblings>,
    /// Those of its waits that lapse if a poll ends without heeding them, oldest first.
    pub(super) lapsing: List<Lapsing>,
    /// By what each lends it.
    pub(super) holds: Plist<Hold>,

    /// The last search that came here, and by which hold.
    pub(super) seen_by: Cell<u64>,
    pub(super) reached_by: Link<Hold>,
}

// SAFETY: the table in the module above gives each cell one thread at a time.
unsafe impl Sync for Agent {}
// User code never runs while a cell is half changed.
impl std::panic::RefUnwindSafe for Agent {}
impl std::panic::UnwindSafe for Agent {}

impl Agent {
    pub(super) const fn vacant(number: u32) -> Self {
        Self {
            state: AtomicU64::new(0),
            number: atomic::AtomicU32::new(number),
            base: AtomicU8::new(0),
            effective: AtomicU8::new(0),
            locate: Cell::new(None),
            clock: AtomicU64::new(0),
            fresh_from: AtomicU32::new(0),
            oldest: AtomicU64::new(0),
            lock: RawLock::new(),
            waits: List::new(),
            listeners: List::new(),
            lapsing: List::new(),
            holds: Plist::new(),
            seen_by: Cell::new(0),
            reached_by: Cell::new(None),
        }
    }

    /// Its name in the graph.
    #[inline]
    pub fn id(&self) -> AgentId {
        let serial = self.state.load(Relaxed) & !u64::from(u32::MAX);
        AgentId::from_bits(serial | u64::from(self.number.load(Relaxed)))
    }

    /// Its priority without boosts.
    #[inline]
    pub fn base(&self) -> Priority {
        Priority::from_rank(self.base.load(Acquire))
    }

    /// Its priority with boosts.
    #[inline]
    pub fn effective(&self) -> Priority {
        Priority::from_rank(self.effective.load(Acquire))
    }

    #[inline]
    pub(super) fn publish(&self, base: Priority, effective: Priority) {
        self.base.store(base.rank(), Release);
        self.effective.store(effective.rank(), Release);
    }

    /// Makes a vacant place that of a new occupant, which can be found from here on.
    ///
    /// # Safety
    ///
    /// The place must be the caller's. `locate` must work until the occupant has [ended](Self::end).
    #[inline]
    pub(super) unsafe fn occupy(&self, base: Priority, pointers: usize, locate: Locate) {
        self.publish(base, base);
        self.locate.set(Some(locate));
        let serial = self.id().serial().wrapping_add(1).max(1);
        let state = u64::from(serial) << 32 | (pointers as u64 * POINTER) | LIVE;
        self.state.store(state, Release);
    }

    /// # Safety
    ///
    /// The occupant must stay for as long as the result is used.
    #[inline]
    pub(crate) unsafe fn occupant(&self) -> NonNull<dyn Schedule> {
        let locate = self.locate.get().expect("the agent has an occupant");
        // SAFETY: the caller's promise.
        unsafe { locate(self) }
    }

    /// Whether `id` names its occupant, and that has not ended.
    #[inline]
    pub(super) fn is(&self, id: AgentId) -> bool {
        is_live(self.state.load(Acquire), id)
    }

    /// Like [`is`](Self::is), and if so has the occupant's end wait for the caller's lock. That must be the
    /// agent's own, or exclusive.
    #[inline]
    pub(super) fn admit(&self, id: AgentId) -> bool {
        let mut state = self.state.load(Acquire);
        if is_live(state, id) && state & IN_GRAPH == 0 {
            // Nobody else sets the flag. Should it land on a later occupant, that only enters for nothing.
            state = self.state.fetch_add(IN_GRAPH, AcqRel);
        }
        is_live(state, id)
    }

    /// Whether its occupant is live, and has ever waited, been waited for or changed its priority.
    #[inline]
    pub(crate) fn is_in_graph(&self) -> bool {
        has_edges(self.state.load(Acquire))
    }

    /// Keeps the occupant from being found. Returns what [`is_in_graph`](Self::is_in_graph) was.
    #[inline]
    pub(super) fn withdraw(&self) -> bool {
        has_edges(self.state.fetch_and(!LIVE, AcqRel))
    }

    #[inline]
    pub(crate) fn now(&self) -> Stamp {
        self.clock.load(Relaxed)
    }

    /// Advances its clock. Only the thread that polls it may call this.
    #[inline]
    pub(crate) fn tick(&self) -> Stamp {
        let now = self.now() + 1;
        self.clock.store(now, Relaxed);
        now
    }

    /// Ends a poll that began at `start`. Returns whether some wait may have to lapse.
    #[inline]
    pub(crate) fn finish_poll(&self, start: Stamp) -> bool {
        self.fresh_from.store(start as u32, Relaxed);
        self.oldest.load(Relaxed).wrapping_sub(1) < start
    }

    /// Whether no poll that began after `stamp` has ended.
    pub(crate) fn is_fresh(&self, stamp: Stamp) -> bool {
        (stamp as u32)
            .wrapping_sub(self.fresh_from.load(Relaxed))
            .cast_signed()
            >= 0
    }

    /// Call after changing `lapsing`.
    #[inline]
    pub(super) fn publish_oldest(&self) {
        let oldest = self.lapsing.first().map_or(0, |wait| wait.stamp.get() + 1);
        self.oldest.store(oldest, Relaxed);
    }
}

#[inline]
pub(super) fn is_live(state: u64, id: AgentId) -> bool {
    state & LIVE != 0 && (state >> 32) as u32 == id.serial()
}

#[inline]
fn has_edges(state: u64) -> bool {
    state & (LIVE | IN_GRAPH) == LIVE | IN_GRAPH
}

impl fmt::Debug for Agent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Agent").field(&self.id()).finish()
    }
}
