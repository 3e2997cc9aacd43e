//! Runs of tiny blocks of one class, which have no header each.

use std::ptr::NonNull;

use super::Block;
use super::class::{Class, GRAIN};
use super::segment::{STRETCH, Segment};

const HEADER: usize = size_of::<Slab>().next_multiple_of(GRAIN);

/// The header of a slab. Its blocks follow it.
pub struct Slab {
    /// Its neighbours in a [`Slabs`], unless it is full.
    previous: Option<NonNull<Self>>,
    next: Option<NonNull<Self>>,
    /// A stack of blocks that have come back. Each holds the address of the next.
    returned: Option<Block>,
    /// The offset of the first block that has never been handed out.
    untouched: u16,
    in_use: u16,
    block_size: u16,
    class: Class,
}

impl Slab {
    /// With what the heap adds to it, that is one stretch.
    pub const SIZE: usize = STRETCH - GRAIN;

    /// Takes a block back, and gives its slab's memory if that is now empty.
    ///
    /// # Safety
    ///
    /// The block came from one of `lists`, which has one for each class, and nobody uses it any more.
    #[inline]
    pub unsafe fn free(block: Block, lists: &mut [Slabs]) -> Option<Block> {
        // SAFETY: the caller's promise, and whoever has the lists has the headers of their slabs.
        unsafe {
            let mut address = Segment::slab_around(block).cast::<Self>();
            let slab = address.as_mut();
            let (list, was_full) = (&mut lists[slab.class.index()], slab.is_full());
            block.cast().write(slab.returned.replace(block));
            slab.in_use -= 1;
            // A slab has many blocks, so it does not go from full to empty in one step.
            if was_full {
                list.link(address);
            } else if slab.in_use == 0 {
                list.unlink(address);
                Segment::mark_slab(address.cast(), false);
                return Some(address.cast());
            }
            None
        }
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.returned.is_none() && usize::from(self.untouched + self.block_size) > Self::SIZE
    }
}

/// A heap's slabs of one class that are not full.
pub struct Slabs(Option<NonNull<Slab>>);

impl Slabs {
    pub const fn new() -> Self {
        Self(None)
    }

    /// Makes a slab of `memory`.
    ///
    /// # Safety
    ///
    /// That is an unused block of [`Slab::SIZE`] from the heap that this list is part of.
    pub unsafe fn add(&mut self, memory: Block, class: Class) {
        let slab = Slab {
            previous: None,
            next: None,
            returned: None,
            untouched: HEADER as u16,
            in_use: 0,
            block_size: class.size() as u16,
            class,
        };
        // SAFETY: the caller's promise.
        unsafe {
            memory.cast().write(slab);
            Segment::mark_slab(memory, true);
            self.link(memory.cast());
        }
    }

    #[inline]
    pub fn allocate(&mut self) -> Option<Block> {
        let mut address = self.0?;
        // SAFETY: a slab on the list is live and not full, and `Slab::free` wrote into each returned block.
        unsafe {
            let slab = address.as_mut();
            let block = match slab.returned {
                Some(block) => {
                    slab.returned = block.cast().read();
                    block
                }
                None => {
                    let block = address.cast::<u8>().add(slab.untouched.into());
                    slab.untouched += slab.block_size;
                    block
                }
            };
            slab.in_use += 1;
            if slab.is_full() {
                self.unlink(address);
            }
            Some(block)
        }
    }

    /// # Safety
    ///
    /// The slab is live, of this heap and class, and not on the list.
    unsafe fn link(&mut self, mut slab: NonNull<Slab>) {
        let next = self.0.replace(slab);
        // SAFETY: the caller's promise, and slabs on the list are live.
        unsafe {
            (slab.as_mut().previous, slab.as_mut().next) = (None, next);
            if let Some(mut next) = next {
                next.as_mut().previous = Some(slab);
            }
        }
    }

    /// # Safety
    ///
    /// The slab is on the list.
    unsafe fn unlink(&mut self, slab: NonNull<Slab>) {
        // SAFETY: slabs on the list are live.
        unsafe {
            let Slab { previous, next, .. } = *slab.as_ptr();
            match previous {
                Some(mut previous) => previous.as_mut().next = next,
                None => self.0 = next,
            }
            if let Some(mut next) = next {
                next.as_mut().previous = previous;
            }
        }
    }
}
