//! Keeps tasks, and finds an agent by its id.

use std::any::Any;
use std::cell::{Cell, UnsafeCell};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::{fmt, process};

use async_pi_kernel::Priority;

use super::agent::{Agent, LIVE, POINTER, POINTERS, Schedule, is_live};
use super::thread::ThreadAgent;
use crate::id::AgentId;
use crate::link::Link;
use crate::pool::{Pooled, own_pool};

/// What a slot has for a task. With the rest it makes whole cache lines.
#[repr(C, align(8))]
struct Room([u8; if cfg!(loom) { 512 } else { 144 }]);

/// The place of one task.
#[repr(C, align(64))]
pub(crate) struct Slot {
    /// First, so that the two have one address.
    agent: Agent,
    next_free: Link<Slot>,
    room: UnsafeCell<MaybeUninit<Room>>,
}

// SAFETY: the link is the pool's while the slot is free. `Registered` answers for the room.
unsafe impl Sync for Slot {}

impl Pooled for Slot {
    own_pool!(Slot);

    fn new(index: u32) -> Self {
        Self {
            agent: Agent::vacant(AgentId::low_bits(index, false)),
            next_free: Cell::new(None),
            room: UnsafeCell::new(MaybeUninit::zeroed()),
        }
    }

    #[inline]
    fn index(&self) -> u32 {
        self.agent.number.load(Relaxed) >> 3
    }

    #[inline]
    fn next_free(&self) -> &Link<Self> {
        &self.next_free
    }
}

/// A counted pointer to a task, like an `Arc`. The task has an id, by which it is found until it
/// [ends](Self::end). One that never ends is never dropped.
pub struct Registered<T: ?Sized + Schedule>(NonNull<T>);

// SAFETY: as for `Arc`, since a `Schedule` is `Send` and `Sync`.
unsafe impl<T: ?Sized + Schedule> Send for Registered<T> {}
// SAFETY: the same.
unsafe impl<T: ?Sized + Schedule> Sync for Registered<T> {}
impl<T: ?Sized + Schedule + std::panic::RefUnwindSafe> std::panic::UnwindSafe for Registered<T> {}

/// The room of the slot that `agent` is in.
#[inline]
fn room_beside<T>(agent: &Agent) -> NonNull<T> {
    let address = ptr::from_ref(agent).addr() + std::mem::offset_of!(Slot, room);
    NonNull::new(ptr::with_exposed_provenance_mut(address)).expect("a slot is not at address 0")
}

impl<T: Schedule> Registered<T> {
    /// Makes a task, with an agent at the priority `base`. Returns `N` pointers to it.
    #[inline]
    pub fn new<const N: usize>(
        base: Priority,
        task: impl FnOnce(&'static Agent) -> T,
    ) -> [Self; N] {
        const {
            let fits = size_of::<T>() <= size_of::<Room>() && align_of::<T>() <= align_of::<Room>();
            assert!(fits, "the task has outgrown its slot");
        }
        let slot = Slot::take();
        ptr::from_ref(slot).expose_provenance();
        let room = room_beside::<T>(&slot.agent);
        // SAFETY: the slot is ours, and the task fits its room. It stays there until the last pointer is
        // dropped after its end.
        unsafe {
            room.write(task(&slot.agent));
            slot.agent.occupy(base, N, |agent| room_beside::<T>(agent));
        }
        [room; N].map(Self)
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
        let address = self.0.addr().get() - std::mem::offset_of!(Slot, room);
        // SAFETY: the pointer is to the room of a slot, whose provenance `new` exposed.
        unsafe { &*ptr::with_exposed_provenance(address) }
    }

    /// Its identity and priorities. They are another task's once the last pointer is dropped.
    #[inline]
    pub fn agent(&self) -> &'static Agent {
        &self.slot().agent
    }

    /// Takes it out of the graph, and wakes whoever awaits its end. Locks that it still owns boost
    /// nobody from now on. Returns whether it had been in the graph: if not, its priority never changed.
    #[inline]
    pub fn end(&self) -> bool {
        // A child of `fork` has given up the task's edges.
        self.slot().is_current() && self.agent().end()
    }
}

impl Registered<dyn Schedule> {
    /// The task in `slot`, if `wanted` accepts its state. It tries again whenever another thread has changed
    /// the count, so it is not for real-time paths.
    fn upgrade(slot: &'static Slot, wanted: impl Fn(u64) -> bool) -> Option<Self> {
        let state = &slot.agent.state;
        let mut seen = state.load(Acquire);
        while seen & LIVE != 0 && wanted(seen) {
            match state.compare_exchange(seen, seen + POINTER, Acquire, Acquire) {
                // SAFETY: that counted a pointer.
                Ok(_) => return Some(Self(unsafe { slot.agent.occupant() })),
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
        unsafe { self.0.as_ref() }
    }
}

impl<T: ?Sized + Schedule> Clone for Registered<T> {
    #[inline]
    fn clone(&self) -> Self {
        // Only leaking pointers gets this far. Half the count is left for threads that race with the check.
        if self.agent().state.fetch_add(POINTER, Relaxed) & POINTERS > POINTERS / 2 {
            process::abort();
        }
        Self(self.0)
    }
}

impl<T: ?Sized + Schedule> Drop for Registered<T> {
    #[inline]
    fn drop(&mut self) {
        let state = &self.agent().state;
        // Nobody can find a task that has ended, so its only pointer need not count itself out.
        if state.load(Acquire) & (POINTERS | LIVE) == POINTER
            || state.fetch_sub(POINTER, AcqRel) & (POINTERS | LIVE) == POINTER
        {
            // SAFETY: nobody else has a pointer, or can get one, and this one is not used again.
            unsafe { self.0.drop_in_place() };
            self.slot().give_back();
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

/// The place that `id` names, whoever occupies it now.
#[inline]
pub(super) fn place_of(id: AgentId) -> Option<&'static Agent> {
    match id {
        AgentId::ANONYMOUS => None,
        _ if id.is_thread() => ThreadAgent::at(id.index()).map(ThreadAgent::agent),
        _ => Slot::pool().get(id.index()).map(|slot| &slot.agent),
    }
}

/// The task with this id, unless it has ended.
pub(crate) fn find(id: AgentId) -> Option<Registered<dyn Schedule>> {
    Registered::upgrade(Slot::pool().get(id.index())?, |state| is_live(state, id))
}

/// Every task that lives for as long as the iterator, and perhaps others. It holds no lock.
pub fn tasks() -> impl Iterator<Item = Registered<dyn Schedule>> {
    Slot::pool()
        .all()
        .filter_map(|slot| Registered::upgrade(slot, |_| true))
}
