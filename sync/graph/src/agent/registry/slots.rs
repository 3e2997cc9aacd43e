//! The memory in which tasks live. It is reused and never freed, so a stale id can safely look at its slot.
//!
//! Each thread keeps up to two batches of free slots, and trades whole batches with a depot. Taking or
//! giving back a slot therefore seldom needs a lock, and never the allocator's once there are enough.

use std::cell::{Cell, UnsafeCell};
use std::mem::MaybeUninit;

use super::Header;
use crate::thread::Thread;
use async_pi_kernel::collections::pages::Pages;
use async_pi_kernel::shim::thread_local;
use async_pi_kernel::sys::process::{fork_count, watch_thread_exit};
use async_pi_kernel::{Lock, impatiently};

const BATCH: usize = if cfg!(loom) { 4 } else { 32 };

/// What a slot has for a task. With the header it makes whole cache lines.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub(super) struct Room([u8; if cfg!(loom) { 488 } else { 168 }]);

#[repr(C, align(64))]
pub(super) struct Slot {
    pub header: Header,
    content: UnsafeCell<Content>,
}

#[repr(C)]
union Content {
    room: MaybeUninit<Room>,
    free: Links,
}

#[derive(Clone, Copy)]
struct Links {
    next: Option<&'static Slot>,
    /// In the first slot of a batch in the depot, the batch under it.
    below: Batch,
}

// SAFETY: a free slot is touched only through the one batch that it is in. `Registered` answers for the rest.
unsafe impl Sync for Slot {}

/// Free slots, linked through themselves. Whoever has it owns them, so a copy must replace the original.
#[derive(Clone, Copy)]
struct Batch {
    first: Option<&'static Slot>,
    len: usize,
}

impl Batch {
    const EMPTY: Self = Self {
        first: None,
        len: 0,
    };

    /// # Safety
    ///
    /// The slot must hold no task, and be in no batch.
    #[inline]
    unsafe fn push(&mut self, slot: &'static Slot) {
        // SAFETY: the caller's promise makes it ours.
        unsafe { (*slot.content.get()).free.next = self.first };
        (self.first, self.len) = (Some(slot), self.len + 1);
    }

    #[inline]
    fn pop(&mut self) -> Option<&'static Slot> {
        let slot = self.first?;
        // SAFETY: it is ours, and `push` wrote the link.
        (self.first, self.len) = (unsafe { (*slot.content.get()).free.next }, self.len - 1);
        Some(slot)
    }
}

struct Depot {
    /// Every slot, by index, a batch's worth at a time.
    pages: Pages<&'static [Slot]>,
    top: Batch,
    free: usize,
}

static DEPOT: Lock<Depot> = Lock::new(Depot::new());

impl Depot {
    const fn new() -> Self {
        Self {
            pages: Pages::new(),
            top: Batch::EMPTY,
            free: 0,
        }
    }

    fn push(&mut self, batch: Batch) {
        if let Some(first) = batch.first {
            // SAFETY: the batch is ours.
            unsafe { (*first.content.get()).free.below = self.top };
            (self.top, self.free) = (batch, self.free + batch.len);
        }
    }

    fn pop(&mut self) -> Option<Batch> {
        let batch = self.top;
        // SAFETY: the batch is ours, and `push` wrote the link.
        self.top = unsafe { (*batch.first?.content.get()).free.below };
        self.free -= batch.len;
        Some(batch)
    }
}

/// A model resets the registry before each of its executions, which are too many to leak.
#[cfg(loom)]
impl Drop for Depot {
    fn drop(&mut self) {
        while let Some(page) = self.pages.pop() {
            // SAFETY: it was leaked from a box, and no task outlives its execution.
            drop(unsafe { Box::from_raw(std::ptr::from_ref(page).cast_mut()) });
        }
    }
}

struct Cache {
    open: Cell<Batch>,
    /// Having a second batch keeps a thread that takes and gives in turn away from the depot.
    full: Cell<Batch>,
    /// The thread will call [`flush`] when it exits.
    watched: Cell<bool>,
}

thread_local! {
    static CACHE: Cache = const {
        Cache { open: Cell::new(Batch::EMPTY), full: Cell::new(Batch::EMPTY), watched: Cell::new(false) }
    };
}

impl Cache {
    #[cold]
    fn refill(&self) -> Batch {
        self.watch();
        Some(self.full.replace(Batch::EMPTY))
            .filter(|full| full.len != 0)
            .or_else(|| DEPOT.lock().pop())
            .unwrap_or_else(new_page)
    }

    #[cold]
    fn set_aside(&self, full: Batch) {
        let surplus = self.full.replace(full);
        if surplus.len != 0 {
            DEPOT.lock().push(surplus);
        }
    }

    #[inline]
    fn watch(&self) {
        if !self.watched.replace(true) {
            watch_thread_exit();
        }
    }

    fn clear(&self) -> [Batch; 2] {
        self.watched.set(false);
        [&self.open, &self.full].map(|batch| batch.replace(Batch::EMPTY))
    }
}

/// A free slot, which is the caller's until it gives it back.
#[inline]
pub(super) fn take() -> &'static Slot {
    CACHE.with(|cache| {
        let mut open = cache.open.get();
        if open.len == 0 {
            open = cache.refill();
        }
        let slot = open.pop().expect("a refill has slots");
        cache.open.set(open);
        slot
    })
}

/// # Safety
///
/// The slot must come from [`take`], and nobody may use its room any more.
#[inline]
pub(super) unsafe fn give_back(slot: &'static Slot) {
    // A child of `fork` has given the index to another.
    if slot.header.forks != fork_count() {
        return;
    }
    CACHE.with(|cache| {
        cache.watch();
        let mut open = cache.open.get();
        if open.len == BATCH {
            cache.set_aside(std::mem::replace(&mut open, Batch::EMPTY));
        }
        // SAFETY: the caller's promise.
        unsafe { open.push(slot) };
        cache.open.set(open);
    });
}

fn new_page() -> Batch {
    let blank = |_| Slot {
        header: Header::unused(),
        content: UnsafeCell::new(Content {
            room: MaybeUninit::zeroed(),
        }),
    };
    let page: &mut [Slot] = Box::leak((0..BATCH).map(blank).collect());
    let mut depot = DEPOT.lock_with_room(1, |depot| &mut depot.pages);
    for (slot, index) in page.iter_mut().zip(depot.pages.len() * BATCH..) {
        slot.header.index = u32::try_from(index).unwrap_or(u32::MAX);
    }
    let page = &*page;
    depot.pages.push(page);
    drop(depot);
    let mut batch = Batch::EMPTY;
    // SAFETY: they are new.
    page.iter()
        .rev()
        .for_each(|slot| unsafe { batch.push(slot) });
    batch
}

#[inline]
pub(super) fn get(index: u32) -> Option<&'static Slot> {
    // The caller may hold the graph's main lock.
    Some(&impatiently(|| page(index as usize / BATCH))?[index as usize % BATCH])
}

/// Every slot that there is now, free or not.
pub(super) fn all() -> impl Iterator<Item = &'static Slot> {
    let pages = DEPOT.lock().pages.len();
    (0..pages).filter_map(page).flatten()
}

#[inline]
fn page(number: usize) -> Option<&'static [Slot]> {
    DEPOT.lock().pages.get(number).copied()
}

/// Makes room for `tasks` more tasks, beyond what the threads that there are now may keep for themselves.
pub fn reserve(tasks: usize) {
    let kept = if tasks == 0 {
        0
    } else {
        Thread::all().count() * 2 * BATCH
    };
    while DEPOT.lock().free < tasks.saturating_add(kept) {
        let batch = new_page();
        DEPOT.lock().push(batch);
    }
}

/// Gives up the free slots of the calling thread, which is exiting.
pub fn flush() {
    for batch in CACHE.with(Cache::clear) {
        if batch.len != 0 {
            DEPOT.lock().push(batch);
        }
    }
}

/// Forgets every slot.
///
/// # Safety
///
/// No other thread may exist.
pub unsafe fn reset() {
    CACHE.with(Cache::clear);
    // SAFETY: the caller's promise.
    unsafe { DEPOT.reset(Depot::new()) };
}
