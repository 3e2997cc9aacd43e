//! The sizes to which small blocks are rounded.

use std::alloc::Layout;

/// The alignment of every block, and the least size.
pub const GRAIN: usize = 16;

/// The largest class that comes from slabs. The heap's header would add too much to these.
const LARGEST_IN_SLAB: usize = 128;
/// Above that, classes are as large as the heap's own blocks: a header of 16 bytes, and steps of 32.
const STEP: usize = 32;
const LARGEST: usize = 1024 + GRAIN;

/// One of those sizes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Class(u8);

impl Class {
    /// How many come from slabs. They are the first.
    pub const IN_SLABS: usize = LARGEST_IN_SLAB / GRAIN;
    pub const COUNT: usize = Self::index_of(LARGEST) + 1;

    pub fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT as u8).map(Self)
    }

    /// The smallest that `layout` fits in, if any.
    #[inline]
    pub fn of(layout: Layout) -> Option<Self> {
        (layout.size() <= LARGEST && layout.align() <= GRAIN)
            .then(|| Self(Self::index_of(layout.size()) as u8))
    }

    #[inline]
    const fn index_of(size: usize) -> usize {
        if size <= LARGEST_IN_SLAB {
            size.saturating_sub(1) / GRAIN
        } else {
            Self::IN_SLABS + (size + GRAIN - LARGEST_IN_SLAB - 1) / STEP
        }
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn is_in_slab(self) -> bool {
        self.index() < Self::IN_SLABS
    }

    pub fn size(self) -> usize {
        match self.index().checked_sub(Self::IN_SLABS) {
            None => (self.index() + 1) * GRAIN,
            Some(steps) => LARGEST_IN_SLAB + GRAIN + steps * STEP,
        }
    }

    /// How many blocks move between a thread's cache and an arena at once.
    #[inline]
    pub fn batch(self) -> usize {
        if self.is_in_slab() { 32 } else { 4 }
    }
}
