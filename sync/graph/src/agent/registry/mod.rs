//! Keeps tasks, and finds a live one by its id.
//!
//! An id names a slot, and a serial that tells its occupants apart. One word in the slot settles
//! every race between finding a task, ending it and reusing its memory:
//!
//! | Bits  | Field                                              |
//! |-------|----------------------------------------------------|
//! | 63–32 | the occupant's serial                              |
//! | 31–2  | how many [`Registered`] pointers there are to it   |
//! | 1     | `IN_GRAPH`: its end takes the graph's main lock    |
//! | 0     | `LIVE`: it has not ended, so it stays and is found |
//!
//! In a free slot only the serial means anything, and `LIVE` is clear.

mod slots;

use std::any::Any;
use std::cell::UnsafeCell;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::{fmt, process};

pub use self::slots::reserve;
use self::slots::{Room, Slot};
pub use self::slots::{flush, reset};
use super::{AgentId, Schedule};
use crate::graph;
use async_pi_kernel::shim::AtomicU64;
use async_pi_kernel::sys::process::fork_count;

const LIVE: u64 = 1;
const IN_GRAPH: u64 = 2;
const POINTER: u64 = 4;
const POINTERS: u64 = u32::MAX as u64 & !(LIVE | IN_GRAPH);

struct Header {
    state: AtomicU64,
    /// Knows the occupant's type. Written before it is `LIVE`.
    erase: UnsafeCell<Erase>,
    index: u32,
    /// The fork count when the slot was made.
    forks: u32,
}

type Erase = fn(&'static Slot) -> NonNull<Occupied<dyn Schedule>>;

impl Header {
    fn unused() -> Self {
        // Ids from before a fork linger in the words of held mutexes, and must not match new tasks.
        let serial = fork_count().reverse_bits();
        Self {
            state: AtomicU64::new(u64::from(serial) << 32),
            erase: UnsafeCell::new(|_| unreachable!("an unused slot is not live")),
            index: 0,
            forks: fork_count(),
        }
    }
}

/// A [`Slot`] that holds a `T`.
#[repr(C)]
struct Occupied<T: ?Sized> {
    header: Header,
    task: T,
}

/// A counted pointer to a task, like an `Arc`. The task has an id, by which it is found until it
/// [ends](Self::end). One that never ends is never dropped.
pub struct Registered<T: ?Sized + Schedule>(NonNull<Occupied<T>>);

// SAFETY: as for `Arc`, since a `Schedule` is `Send` and `Sync`. The header changes only atomically while
// there is a pointer.
unsafe impl<T: ?Sized + Schedule> Send for Registered<T> {}
// SAFETY: the same.
unsafe impl<T: ?Sized + Schedule> Sync for Registered<T> {}
impl<T: ?Sized + Schedule + std::panic::RefUnwindSafe> std::panic::UnwindSafe for Registered<T> {}
impl<T: ?Sized + Schedule + std::panic::RefUnwindSafe> std::panic::RefUnwindSafe for Registered<T> {}

impl<T: Schedule> Registered<T> {
    /// Gives `task` a place and an id, and returns `N` pointers to it.
    #[inline]
    pub fn new<const N: usize>(task: T) -> [Self; N] {
        const {
            let fits = size_of::<T>() <= size_of::<Room>() && align_of::<T>() <= align_of::<Room>();
            assert!(fits, "the task has outgrown its slot");
        }
        let slot = slots::take();
        let header = &slot.header;
        let serial = ((header.state.load(Relaxed) >> 32) as u32)
            .wrapping_add(1)
            .max(1);
        task.agent().set_id(AgentId::task(header.index, serial));
        let occupied = NonNull::from(slot).cast::<Occupied<T>>();
        // SAFETY: the slot is ours, and both places are in cells. The task fits, and is laid out as the room.
        unsafe {
            (&raw mut (*occupied.as_ptr()).task).write(task);
            *header.erase.get() = |slot| NonNull::from(slot).cast::<Occupied<T>>();
        }
        let state = u64::from(serial) << 32 | (N as u64 * POINTER) | LIVE;
        header.state.store(state, Release);
        [occupied; N].map(Self)
    }

    /// Its address, which stands for this pointer for as long as that is not dropped.
    #[inline]
    pub fn as_raw(&self) -> *const () {
        self.0.as_ptr().cast()
    }

    /// # Safety
    ///
    /// `raw` must come from [`as_raw`](Self::as_raw) for this type. The result shares that pointer's count:
    /// only one of the two may be dropped, and neither used afterwards.
    #[inline]
    pub unsafe fn from_raw(raw: *const ()) -> Self {
        // SAFETY: by the caller's promise it was not null.
        Self(unsafe { NonNull::new_unchecked(raw.cast_mut().cast()) })
    }
}

impl<T: ?Sized + Schedule> Registered<T> {
    #[inline]
    fn slot(&self) -> &'static Slot {
        // SAFETY: the pointer was made from this very reference.
        unsafe { self.0.cast().as_ref() }
    }

    /// Takes it out of the graph, and wakes whoever awaits its end. Locks that it still owns boost
    /// nobody from now on. Returns whether it had been in the graph: if not, its priority never changed.
    #[inline]
    pub fn end(&self) -> bool {
        #[inline(never)]
        fn leave_graph(agent: &super::Agent) -> bool {
            graph::in_batches(|graph| graph.end(agent)).is_some()
        }
        let before = self.slot().header.state.fetch_and(!LIVE, AcqRel);
        before & (LIVE | IN_GRAPH) == LIVE | IN_GRAPH && leave_graph(self.agent())
    }
}

impl Registered<dyn Schedule> {
    /// # Safety
    ///
    /// The slot must have an occupant, and keep it for as long as the result is used. That has no count yet.
    unsafe fn occupant(slot: &'static Slot) -> Self {
        // SAFETY: the caller's promise means that nobody writes this.
        Self(unsafe { *slot.header.erase.get() }(slot))
    }

    /// The task in `slot`, if it is live and `wanted` accepts its serial. It tries again whenever another
    /// thread has changed the count, so it is not for real-time paths.
    fn upgrade(slot: &'static Slot, wanted: impl Fn(u32) -> bool) -> Option<Self> {
        let state = &slot.header.state;
        let mut seen = state.load(Acquire);
        while live_serial(seen).is_some_and(&wanted) {
            match state.compare_exchange(seen, seen + POINTER, Acquire, Acquire) {
                // SAFETY: that counted a pointer.
                Ok(_) => return Some(unsafe { Self::occupant(slot) }),
                Err(now) => seen = now,
            }
        }
        None
    }

    /// The same task, if it is a `T`.
    pub fn downcast<T: Schedule>(self) -> Option<Registered<T>> {
        (&*self as &dyn Any)
            .is::<T>()
            .then(|| Registered(ManuallyDrop::new(self).0.cast()))
    }
}

impl<T: ?Sized + Schedule> Deref for Registered<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the task stays until the last pointer is dropped.
        unsafe { &(*self.0.as_ptr()).task }
    }
}

impl<T: ?Sized + Schedule> Clone for Registered<T> {
    #[inline]
    fn clone(&self) -> Self {
        // Only leaking pointers gets this far. Half the count is left for threads that race with the check.
        if self.slot().header.state.fetch_add(POINTER, Relaxed) & POINTERS > POINTERS / 2 {
            process::abort();
        }
        Self(self.0)
    }
}

impl<T: ?Sized + Schedule> Drop for Registered<T> {
    #[inline]
    fn drop(&mut self) {
        #[inline(never)]
        unsafe fn destroy<T: ?Sized + Schedule>(last: &mut Registered<T>) {
            // SAFETY: nobody else has a pointer, or can get one.
            unsafe {
                (&raw mut (*last.0.as_ptr()).task).drop_in_place();
                slots::give_back(last.slot());
            }
        }
        let state = &self.slot().header.state;
        // Nobody can find a task that has ended, so its only pointer need not count itself out.
        if state.load(Acquire) & (POINTERS | LIVE) == POINTER
            || state.fetch_sub(POINTER, AcqRel) & (POINTERS | LIVE) == POINTER
        {
            // SAFETY: this is the last pointer, and is not used again.
            unsafe { destroy(self) };
        }
    }
}

impl<T: ?Sized + Schedule> fmt::Debug for Registered<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Registered")
            .field(&self.agent().id())
            .finish()
    }
}

fn live_serial(state: u64) -> Option<u32> {
    (state & LIVE != 0).then_some((state >> 32) as u32)
}

#[inline]
fn slot_of(id: AgentId) -> Option<&'static Slot> {
    (id != AgentId::ANONYMOUS).then(|| slots::get(id.index()))?
}

/// The task with this id, unless it has ended.
pub fn find(id: AgentId) -> Option<Registered<dyn Schedule>> {
    Registered::upgrade(slot_of(id)?, |serial| serial == id.serial())
}

/// Calls `visit` with the task of this id, unless it has ended. If it ends meanwhile, that waits for the
/// caller's lock, and then takes out any node that `visit` has made.
///
/// # Safety
///
/// The caller must hold the graph's main lock.
#[inline]
pub unsafe fn with_for_graph<R>(
    id: AgentId,
    visit: impl FnOnce(&Registered<dyn Schedule>) -> R,
) -> Option<R> {
    let slot = slot_of(id)?;
    let is_wanted = |state| live_serial(state) == Some(id.serial());
    let mut state = slot.header.state.load(Acquire);
    if is_wanted(state) && state & IN_GRAPH == 0 {
        // Nobody else sets the flag. Should it land on a later occupant, that only takes the lock for nothing.
        state = slot.header.state.fetch_add(IN_GRAPH, AcqRel);
    }
    // SAFETY: it was live with the flag set, so it stays until its `end` has had the caller's lock.
    is_wanted(state).then(|| visit(&ManuallyDrop::new(unsafe { Registered::occupant(slot) })))
}

/// Every task that lives for as long as the iterator, and perhaps others. It holds no lock.
pub fn tasks() -> impl Iterator<Item = Registered<dyn Schedule>> {
    slots::all().filter_map(|slot| Registered::upgrade(slot, |_| true))
}
