//! Heaps behind PI locks.
//!
//! All threads begin in one arena. A thread that finds its arena busy moves to that of its CPU, where it
//! meets only threads that it has preempted, and boosts them. Freeing never waits for an arena: a block
//! whose arena is busy is left for the next thread that takes the lock. So threads on different CPUs do not
//! queue for one PI futex, which is slow.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32};

use async_pi_kernel::{Guard, Lock};

use super::heap::{Heap, Origin};
use super::segment::{Owner, Segment};
use super::{Block, kernel};

const COUNT: usize = 32;
/// How many deferred blocks one call frees. It is more than one call can defer.
const DEFERRED_AT_ONCE: usize = 96;

static ARENAS: [Arena; COUNT] = [const { Arena::new() }; COUNT];

thread_local! {
    /// The arena from which this thread allocates.
    static HOME: Cell<usize> = const { Cell::new(0) };
}

#[repr(align(128))]
struct Arena {
    heap: Lock<Heap>,
    /// A stack of blocks that were freed while the heap was locked. Only the lock's owner pops.
    deferred: AtomicPtr<Deferred>,
    /// How many heaps were lost before this one: see [`forked`].
    generation: AtomicU32,
}

/// What a block on that stack holds.
struct Deferred {
    next: *mut Self,
    origin: Origin,
}

/// Calls `take` on a heap, which grows until that succeeds or memory has run out.
pub fn allocate(mut take: impl FnMut(&mut Heap) -> Option<Block>) -> Option<Block> {
    let mut grown = None;
    loop {
        let (index, mut heap) = lock_home();
        let arena = &ARENAS[index];
        if let Some(segment) = grown.take() {
            let generation = arena.generation.load(Relaxed);
            heap.add(
                segment,
                Owner {
                    arena: index,
                    generation,
                },
            );
        }
        arena.free_deferred(&mut heap);
        let block = take(&mut heap).or_else(|| heap.use_spare().then(|| take(&mut heap))?);
        drop(heap);
        if block.is_some() {
            return block;
        }
        grown = Segment::allocate();
        if grown.is_none() {
            return ARENAS.iter().find_map(|arena| {
                while arena.free_deferred(&mut arena.heap.lock()) {}
                let mut heap = arena.heap.lock();
                heap.use_spare();
                take(&mut heap)
            });
        }
    }
}

fn lock_home() -> (usize, Guard<'static, Heap>) {
    let home = HOME.get();
    if let Some(heap) = ARENAS[home].heap.try_lock() {
        return (home, heap);
    }
    let home = kernel::current_cpu() % COUNT;
    HOME.set(home);
    (home, ARENAS[home].heap.lock())
}

/// Gives each block back to the arena that it came from.
///
/// # Safety
///
/// Each came from [`allocate`] with this origin, and nobody uses it any more.
pub unsafe fn free(blocks: impl IntoIterator<Item = Block>, origin: Origin) {
    // SAFETY: a block's segment lives until the block is back.
    let owner_of = |block: &Block| unsafe { Segment::around(*block) }.owner();
    let mut blocks = blocks.into_iter().peekable();
    while let Some(owner) = blocks.peek().map(owner_of) {
        let arena = &ARENAS[owner.arena];
        let is_lost = arena.has_lost(owner);
        let mut heap = arena.heap.try_lock();
        while let Some(block) = blocks.next_if(|block| owner_of(block) == owner) {
            // SAFETY: the caller's promise, and the block is of this arena's present heap.
            unsafe {
                match &mut heap {
                    _ if is_lost => {}
                    Some(heap) => heap.free(block, origin),
                    None => arena.defer(block, origin),
                }
            }
        }
        if let Some(mut heap) = heap {
            arena.free_deferred(&mut heap);
            arena.shed(heap, Heap::take_surplus);
        }
    }
}

/// Gives a block the size of `new`, if its arena is not busy and has the room.
///
/// # Safety
///
/// The block came from [`allocate`] with the origin of `new`. After success, only the result is valid.
pub unsafe fn resize(block: Block, new: Layout) -> Option<Block> {
    // SAFETY: the caller's promise, and only a block of the arena's present heap goes to that heap.
    unsafe {
        let owner = Segment::around(block).owner();
        let arena = Some(&ARENAS[owner.arena]).filter(|arena| !arena.has_lost(owner))?;
        arena.heap.try_lock()?.resize(block, new)
    }
}

/// Faults in what the arenas hold already but have not touched yet.
pub fn prefault() {
    kernel::populate_in_use(ARENAS.as_ptr().addr(), size_of_val(&ARENAS));
    for arena in &ARENAS {
        let newest = arena.heap.lock().newest();
        newest.inspect(|&start| kernel::populate_in_use(start, Segment::SIZE));
    }
}

/// Gives up every empty segment of the arenas that are not busy.
pub fn trim() {
    for arena in &ARENAS {
        if let Some(mut heap) = arena.heap.try_lock() {
            while arena.free_deferred(&mut heap) {}
            arena.shed(heap, Heap::take_empty);
        }
    }
}

/// Starts afresh in each arena that a thread of the parent was changing. Its blocks stay valid, and are
/// never reused. Holding the locks across the fork instead would stall the parent's real-time threads.
///
/// # Safety
///
/// No other thread may exist, and the caller must not be inside the allocator.
pub unsafe fn forked() {
    for arena in ARENAS.iter().filter(|arena| arena.heap.is_locked()) {
        // SAFETY: the lock's owner does not exist here.
        unsafe { arena.heap.reset(Heap::new()) };
        arena.deferred.store(ptr::null_mut(), Relaxed);
        arena.generation.fetch_add(1, Relaxed);
    }
}

impl Arena {
    const fn new() -> Self {
        Self {
            heap: Lock::new(Heap::new()),
            deferred: AtomicPtr::new(ptr::null_mut()),
            generation: AtomicU32::new(0),
        }
    }

    /// Whether the heap that `owner` names was abandoned at a fork.
    #[inline]
    fn has_lost(&self, owner: Owner) -> bool {
        owner.generation != self.generation.load(Relaxed)
    }

    /// # Safety
    ///
    /// The block is a free one of this arena, with this origin.
    unsafe fn defer(&self, block: Block, origin: Origin) {
        let node = block.cast::<Deferred>().as_ptr();
        // This is repeated only when another thread has got on, so it waits for nobody.
        let _ = self.deferred.fetch_update(Release, Relaxed, |next| {
            // SAFETY: no block is smaller or less aligned than two words.
            unsafe { node.write(Deferred { next, origin }) };
            Some(node)
        });
    }

    /// Frees some deferred blocks into this arena's `heap`, and says whether more may be left.
    #[inline]
    fn free_deferred(&self, heap: &mut Heap) -> bool {
        // SAFETY: nodes leave the stack only here, under the lock, so one that was seen on it stays valid.
        let below = |top: *mut Deferred| unsafe { top.as_ref() }.map(|top| top.next);
        (0..DEFERRED_AT_ONCE).all(|_| {
            let top = self.deferred.fetch_update(Acquire, Acquire, below);
            // SAFETY: the promise that `defer` was given.
            let free = |top: NonNull<Deferred>| unsafe { heap.free(top.cast(), top.read().origin) };
            top.ok().and_then(NonNull::new).map(free).is_some()
        })
    }

    /// Unlocks, and frees the segments that `take` takes out of the heap.
    #[inline]
    fn shed(&self, heap: Guard<'_, Heap>, take: impl Fn(&mut Heap) -> Option<Segment>) {
        let mut heap = Some(heap);
        while let Some(segment) = heap.and_then(|mut heap| take(&mut heap)) {
            // SAFETY: it is empty, and no longer in the heap.
            unsafe { segment.free() };
            heap = self.heap.try_lock();
        }
    }
}
