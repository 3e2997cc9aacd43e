//! A global allocator whose locks inherit priority.
//!
//! | File | Serves | Shared through |
//! |---|---|---|
//! | `cache` | blocks of up to 1 KiB, by `class` | nothing: each thread has its own |
//! | `arena` | the caches, and blocks of up to 128 KiB, from a `heap` of `segment`s | a PI lock for each arena |
//! | `pages` | segments and larger blocks, from idle `ranges` or from the `kernel` | one PI lock |
//!
//! No two of these locks are held at once, and none across a system call. The longest step under one is
//! to move a block of 128 KiB that cannot grow in place. Nothing here may allocate or panic.

mod arena;
mod cache;
mod class;
mod heap;
mod kernel;
mod lifecycle;
mod pages;
mod ranges;
mod segment;
mod slab;

use std::alloc::{GlobalAlloc, Layout};
use std::io;
use std::ptr::{self, NonNull};

use self::class::Class;
use self::heap::Origin;

/// The start of a block of memory.
type Block = NonNull<u8>;

/// A global allocator whose locks inherit priority, so that a real-time task may allocate and free.
///
/// Other allocators guard their heaps with locks that boost nobody. A low thread that is preempted
/// inside one keeps a real-time thread out for as long as anything between them runs.
///
/// ```
/// #[global_allocator]
/// static ALLOCATOR: async_pi::PiAlloc = async_pi::PiAlloc::new();
///
/// fn main() -> std::io::Result<()> {
///     ALLOCATOR.reserve(16 << 20)?;
///     let samples = vec![0.5_f32; 48_000];
///     assert_eq!(samples.len(), 48_000);
///     Ok(())
/// }
/// ```
///
/// A call takes bounded time, unless it has to ask the kernel for memory: see [`reserve`](Self::reserve).
/// All values of this type share one heap. What C libraries allocate still comes from `malloc`.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct PiAlloc;

impl PiAlloc {
    /// The allocator. It takes no memory before its first use.
    pub const fn new() -> Self {
        Self
    }

    /// Takes `bytes` more from the kernel now, faults them in, and never gives them back.
    ///
    /// Mapping memory, and the first touch of a page, take kernel locks that do not inherit. A program
    /// that stays within what it has reserved does neither. Call this first thing in `main`, and
    /// leave room for fragmentation and for 2 MiB on each CPU.
    /// [`Builder::lock_memory`](crate::Builder::lock_memory) also keeps the pages from being swapped out.
    ///
    /// # Errors
    ///
    /// If the kernel refuses that much. Nothing more is reserved then.
    pub fn reserve(&self, bytes: usize) -> io::Result<()> {
        pages::reserve(bytes).map_err(|error| {
            let advice = "Ask for less, or raise RLIMIT_AS or RLIMIT_MEMLOCK.";
            io::Error::new(
                error.kind(),
                format!("cannot reserve {bytes} bytes: {error}. {advice}"),
            )
        })?;
        arena::prefault();
        Ok(())
    }
}

/// Where blocks of a layout come from. Blocks need not record it, since their layout comes back with them.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Cache(Class),
    Arena,
    Pages,
}

impl Route {
    #[inline]
    fn of(layout: Layout) -> Self {
        match Class::of(layout) {
            Some(class) => Self::Cache(class),
            None if layout.size().max(layout.align()) <= heap::LARGEST => Self::Arena,
            None => Self::Pages,
        }
    }
}

// SAFETY: each route hands out blocks that fit their layout and overlap no other, and gets back the
// blocks that it handed out, since a block is freed with the layout that it has.
unsafe impl GlobalAlloc for PiAlloc {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let block = match Route::of(layout) {
            Route::Cache(class) => cache::allocate(class),
            Route::Arena => arena::allocate(|heap| heap.allocate(layout)),
            Route::Pages => pages::allocate(layout, pages::Contents::Any),
        };
        block.map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if Route::of(layout) == Route::Pages {
            let block = pages::allocate(layout, pages::Contents::Zeroes);
            return block.map_or(ptr::null_mut(), NonNull::as_ptr);
        }
        // SAFETY: the caller's promise, and a block that is not null has the layout's size.
        unsafe {
            let block = self.alloc(layout);
            if !block.is_null() {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller gives up a block that this route handed out.
        unsafe {
            let block = Block::new_unchecked(block);
            match Route::of(layout) {
                Route::Cache(class) => cache::free(block, class),
                Route::Arena => arena::free([block], Origin::of(layout)),
                Route::Pages => pages::free(block, layout.size()),
            }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises a block of ours with the old layout, and that the new one is valid.
        // The copy is within both blocks.
        unsafe {
            let new = Layout::from_size_align_unchecked(size, old.align());
            let resized = match (Route::of(old), Route::of(new)) {
                (Route::Cache(old), Route::Cache(new)) if old == new => return block,
                (Route::Arena, Route::Arena) => arena::resize(Block::new_unchecked(block), new),
                (Route::Pages, Route::Pages) => {
                    pages::resize(Block::new_unchecked(block), old.size(), new)
                }
                _ => None,
            };
            if let Some(resized) = resized {
                return resized.as_ptr();
            }
            let moved = self.alloc(new);
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(old.size()));
                self.dealloc(block, old);
            }
            moved
        }
    }
}
