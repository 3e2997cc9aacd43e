//! The aligned pieces of which heaps are made. Rounding a block's address down finds its header.

use std::alloc::Layout;
use std::num::NonZeroUsize;
use std::ptr::NonNull;

use super::{Block, pages};

/// No two slabs begin within one stretch of this many bytes.
pub const STRETCH: usize = 4096;
const HEADER: usize = size_of::<Header>().next_multiple_of(64);

/// The heap that a segment is part of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Owner {
    pub arena: usize,
    pub generation: u32,
}

struct Header {
    /// Written only while the segment has no blocks, so that their holders can read it without a lock.
    owner: Owner,
    /// Where in each stretch a slab begins, if one does. It is guarded by the arena's lock.
    slabs: [u16; Segment::SIZE / STRETCH],
}

const NO_SLAB: u16 = u16::MAX;

/// The address of a live segment.
pub struct Segment(NonNull<Header>);

impl Segment {
    pub const SIZE: usize = 1 << 20;

    /// A new one, which has yet to be [assigned](Self::assign).
    pub fn allocate() -> Option<Self> {
        let layout = Layout::from_size_align(Self::SIZE, Self::SIZE).ok()?;
        let header = pages::allocate(layout, pages::Contents::Any)?.cast();
        let owner = Owner {
            arena: 0,
            generation: 0,
        };
        // SAFETY: the pages are new.
        unsafe {
            header.write(Header {
                owner,
                slabs: [NO_SLAB; Self::SIZE / STRETCH],
            })
        };
        Some(Self(header))
    }

    /// # Safety
    ///
    /// Nothing in it is in use.
    pub unsafe fn free(self) {
        // SAFETY: the caller's promise, and `allocate` asked for this size.
        unsafe { pages::free(self.0.cast(), Self::SIZE) };
    }

    /// # Safety
    ///
    /// The block is in a segment, which outlives the result.
    #[inline]
    pub unsafe fn around(block: Block) -> Self {
        // SAFETY: segments are aligned to their size.
        Self(unsafe { block.sub(block.addr().get() % Self::SIZE) }.cast())
    }

    pub fn start(&self) -> NonZeroUsize {
        self.0.addr()
    }

    /// The first `length` bytes after the header.
    pub fn space(&self, length: usize) -> NonNull<[u8]> {
        debug_assert!(HEADER + length <= Self::SIZE);
        // SAFETY: the header is smaller than the segment.
        NonNull::slice_from_raw_parts(unsafe { self.0.cast::<u8>().add(HEADER) }, length)
    }

    pub fn assign(&self, owner: Owner) {
        // SAFETY: the segment is live, and has no blocks yet.
        unsafe { (*self.0.as_ptr()).owner = owner };
    }

    #[inline]
    pub fn owner(&self) -> Owner {
        // SAFETY: the segment is live.
        unsafe { (*self.0.as_ptr()).owner }
    }

    /// Records whether a slab begins at `start`.
    ///
    /// # Safety
    ///
    /// That is in a segment whose arena the caller has locked.
    pub unsafe fn mark_slab(start: Block, begins: bool) {
        let offset = start.addr().get() % Self::SIZE;
        let mark = if begins {
            (offset % STRETCH) as u16
        } else {
            NO_SLAB
        };
        // SAFETY: the caller's promise.
        unsafe { (*Self::around(start).0.as_ptr()).slabs[offset / STRETCH] = mark };
    }

    /// The start of the slab that `block` is in.
    ///
    /// # Safety
    ///
    /// It is in a slab, and the caller has locked its arena.
    #[inline]
    pub unsafe fn slab_around(block: Block) -> Block {
        let offset = block.addr().get() % Self::SIZE;
        // SAFETY: the caller's promise. A slab is no longer than a stretch, so it begins before the block
        // in the same stretch, or else in the previous one.
        unsafe {
            let header = Self::around(block).0;
            let begins =
                |stretch: usize| stretch * STRETCH + usize::from((*header.as_ptr()).slabs[stretch]);
            let stretch = offset / STRETCH;
            header
                .cast()
                .add(begins(stretch - usize::from(begins(stretch) > offset)))
        }
    }
}
