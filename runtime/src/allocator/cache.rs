//! The free small blocks that a thread keeps to itself, so that most calls take no lock.

use std::cell::Cell;
use std::iter;

use super::class::Class;
use super::heap::Origin;
use super::{Block, arena, lifecycle};

thread_local! {
    /// It has no destructor: registering one allocates, and other destructors would find it gone.
    static CACHE: Cache = const {
        Cache {
            bins: [const { Bin::new() }; Class::COUNT],
            state: Cell::new(State::Unused),
        }
    };
}

struct Cache {
    bins: [Bin; Class::COUNT],
    state: Cell<State>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unused,
    /// [`close`] will be called when the thread exits.
    Open,
    /// Nothing would empty it any more, so it stays empty.
    Closed,
}

/// A stack of free blocks of one class. Each holds the address of the next.
struct Bin {
    top: Cell<Option<Block>>,
    /// How many more it takes. That is none unless the cache is open, which spares the fast paths a check.
    room: Cell<usize>,
}

/// A block of `class`, unless memory has run out.
#[inline]
pub fn allocate(class: Class) -> Option<Block> {
    CACHE
        .with(|cache| cache.bins[class.index()].pop())
        .or_else(|| refill(class))
}

/// Takes a block back.
///
/// # Safety
///
/// It came from [`allocate`] with this class, on any thread, and nobody uses it any more.
#[inline]
pub unsafe fn free(block: Block, class: Class) {
    CACHE.with(|cache| {
        let bin = &cache.bins[class.index()];
        // SAFETY: the caller's promise, and the bin has room.
        unsafe {
            match bin.room.get() {
                0 => overflow(block, class),
                _ => bin.push(block),
            }
        }
    });
}

/// Gives all the calling thread's blocks back, and keeps no more.
pub fn close() {
    CACHE.with(|cache| {
        cache.state.set(State::Closed);
        for (class, bin) in Class::all().zip(&cache.bins) {
            bin.flush(class, usize::MAX);
            bin.room.set(0);
        }
    });
}

#[cold]
fn refill(class: Class) -> Option<Block> {
    CACHE.with(|cache| {
        cache.open();
        let bin = &cache.bins[class.index()];
        arena::allocate(|heap| {
            let first = heap.allocate_class(class)?;
            let more = bin.room.get().min(class.batch() - 1);
            for block in iter::from_fn(|| heap.allocate_class(class)).take(more) {
                // SAFETY: the block is new and of this class, and the bin has room.
                unsafe { bin.push(block) };
            }
            Some(first)
        })
    })
}

/// # Safety
///
/// As for [`free`].
#[cold]
unsafe fn overflow(block: Block, class: Class) {
    CACHE.with(|cache| {
        cache.open();
        let bin = &cache.bins[class.index()];
        bin.flush(class, class.batch());
        // SAFETY: the caller's promise.
        unsafe {
            match bin.room.get() {
                0 => arena::free([block], Origin::of_class(class)),
                _ => bin.push(block),
            }
        }
    });
}

impl Cache {
    fn open(&self) {
        if self.state.get() == State::Unused && lifecycle::watch_thread_exit() {
            self.state.set(State::Open);
            for (class, bin) in Class::all().zip(&self.bins) {
                bin.room.set(2 * class.batch());
            }
        }
    }
}

impl Bin {
    const fn new() -> Self {
        Self {
            top: Cell::new(None),
            room: Cell::new(0),
        }
    }

    /// # Safety
    ///
    /// The bin has room, and the block is a free one of its class.
    #[inline]
    unsafe fn push(&self, block: Block) {
        // SAFETY: every class has the size and alignment for an address.
        unsafe { block.cast().write(self.top.replace(Some(block))) };
        self.room.set(self.room.get() - 1);
    }

    #[inline]
    fn pop(&self) -> Option<Block> {
        let block = self.top.get()?;
        // SAFETY: `push` wrote that.
        self.top.set(unsafe { block.cast().read() });
        self.room.set(self.room.get() + 1);
        Some(block)
    }

    fn flush(&self, class: Class, most: usize) {
        // SAFETY: the bin holds only free blocks of its class.
        unsafe {
            arena::free(
                iter::from_fn(|| self.pop()).take(most),
                Origin::of_class(class),
            )
        };
    }
}
