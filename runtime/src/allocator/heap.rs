//! One arena's memory: segments, divided in constant time by a two-level segregated fit.

use std::alloc::Layout;
use std::num::NonZeroUsize;

use rlsf::Tlsf;

use super::Block;
use super::class::{Class, GRAIN};
use super::segment::{Owner, Segment};
use super::slab::{Slab, Slabs};

/// The largest size and alignment that a heap serves.
pub const LARGEST: usize = Segment::SIZE / 8;

/// `rlsf` has a list for each 32nd of a power of two, and searches only lists whose every block is large
/// enough. A segment's free space is exactly the size of a list, so that it is found when it is whole.
const WHOLE: usize = Segment::SIZE - Segment::SIZE / 64;

/// How a block is freed: the alignment with which it was allocated, or none if it is part of a slab.
#[derive(Clone, Copy)]
pub struct Origin(Option<NonZeroUsize>);

impl Origin {
    #[inline]
    pub fn of(layout: Layout) -> Self {
        Self(NonZeroUsize::new(layout.align().max(GRAIN)))
    }

    pub fn of_class(class: Class) -> Self {
        Self(NonZeroUsize::new(GRAIN).filter(|_| !class.is_in_slab()))
    }
}

pub struct Heap {
    tlsf: Tlsf<'static, u16, u32, 16, 32>,
    /// For each class that comes from slabs, those that have a free block.
    slabs: [Slabs; Class::IN_SLABS],
    /// An empty segment, kept so that a heap whose use wavers does not go back and forth for one.
    spare: Option<Segment>,
    /// The address of the segment that was added last.
    newest: Option<NonZeroUsize>,
}

// SAFETY: it owns the memory that it points to, and none of that belongs to a thread.
unsafe impl Send for Heap {}

impl Heap {
    pub const fn new() -> Self {
        Self {
            tlsf: Tlsf::new(),
            slabs: [const { Slabs::new() }; Class::IN_SLABS],
            spare: None,
            newest: None,
        }
    }

    /// A block whose origin is that of `layout`.
    #[inline]
    pub fn allocate(&mut self, layout: Layout) -> Option<Block> {
        self.cut(layout.size().max(GRAIN), layout.align().max(GRAIN))
    }

    /// A block whose origin is that of `class`.
    #[inline]
    pub fn allocate_class(&mut self, class: Class) -> Option<Block> {
        if !class.is_in_slab() {
            return self.cut(class.size(), GRAIN);
        }
        self.slabs[class.index()].allocate().or_else(|| {
            let memory = self.cut(Slab::SIZE, GRAIN)?;
            let slabs = &mut self.slabs[class.index()];
            // SAFETY: the memory is new, of that size, and in a segment.
            unsafe { slabs.add(memory, class) };
            slabs.allocate()
        })
    }

    #[inline]
    fn cut(&mut self, size: usize, align: usize) -> Option<Block> {
        self.tlsf
            .allocate(Layout::from_size_align(size, align).ok()?)
    }

    /// # Safety
    ///
    /// The block is one of this heap's, with this origin, and nobody uses it any more.
    #[inline]
    pub unsafe fn free(&mut self, block: Block, origin: Origin) {
        // SAFETY: the caller's promise. An empty slab is a block that `allocate_class` cut.
        unsafe {
            if let Some(align) = origin.0 {
                self.tlsf.deallocate(block, align.get());
            } else if let Some(empty) = Slab::free(block, &mut self.slabs) {
                self.tlsf.deallocate(empty, GRAIN);
            }
        }
    }

    /// # Safety
    ///
    /// The block is one of this heap's, with the origin of `new`. After success, only the result is valid.
    pub unsafe fn resize(&mut self, block: Block, new: Layout) -> Option<Block> {
        let new = Layout::from_size_align(new.size().max(GRAIN), new.align().max(GRAIN)).ok()?;
        // SAFETY: the caller's promise.
        unsafe { self.tlsf.reallocate(block, new) }
    }

    /// Grows by a segment that is new.
    pub fn add(&mut self, segment: Segment, owner: Owner) {
        segment.assign(owner);
        self.newest = Some(segment.start());
        self.insert(segment);
    }

    /// Grows by the spare segment, if there is one.
    pub fn use_spare(&mut self) -> bool {
        self.spare.take().map(|spare| self.insert(spare)).is_some()
    }

    fn insert(&mut self, segment: Segment) {
        // SAFETY: the segment is empty, and stays until `take_whole` has taken all of this out again.
        unsafe {
            self.tlsf
                .insert_free_block_ptr(segment.space(WHOLE + rlsf::GRANULARITY))
        };
    }

    /// Takes out an empty segment, if that leaves one.
    #[inline]
    pub fn take_surplus(&mut self) -> Option<Segment> {
        if self.spare.is_none() {
            self.spare = Some(self.take_whole()?);
        }
        self.take_whole()
    }

    /// Takes out any empty segment.
    pub fn take_empty(&mut self) -> Option<Segment> {
        self.spare.take().or_else(|| self.take_whole())
    }

    #[inline]
    fn take_whole(&mut self) -> Option<Segment> {
        // Segments do not merge, so only all of one is this large. Then no list leads into it any more.
        let all = self.cut(WHOLE - rlsf::GRANULARITY / 2, 1)?;
        // SAFETY: the block is this heap's.
        Some(unsafe { Segment::around(all) })
    }

    /// The address of the one segment that may never have been full. It may be gone by now.
    pub fn newest(&self) -> Option<usize> {
        self.newest.map(NonZeroUsize::get)
    }
}
