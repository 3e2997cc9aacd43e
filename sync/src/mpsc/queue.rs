//! The values in a channel. No operation allocates, frees, or moves more than one, so all can run under a lock.

use std::collections::{LinkedList, TryReserveError, VecDeque};
use std::mem;

/// How many emptied blocks are kept for reuse.
const SPARES: usize = 4;
const SMALLEST_BLOCK: usize = 16;
const LARGEST_BLOCK: usize = 512;

/// A list, because its nodes can be made and freed elsewhere.
pub(super) type Blocks<T> = LinkedList<VecDeque<T>>;

/// A ring, and the blocks into which it has overflowed.
pub(super) struct Queue<T> {
    front: VecDeque<T>,
    overflow: Blocks<T>,
    spares: Blocks<T>,
    len: usize,
}

impl<T> Queue<T> {
    /// With no memory, and so no room.
    pub const fn new() -> Self {
        Self {
            front: VecDeque::new(),
            overflow: Blocks::new(),
            spares: Blocks::new(),
            len: 0,
        }
    }

    pub fn with_capacity(capacity: usize) -> Result<Self, TryReserveError> {
        let mut queue = Self::new();
        queue.front.try_reserve_exact(capacity)?;
        Ok(queue)
    }

    /// For a queue that will grow.
    pub fn small() -> Self {
        Self {
            front: VecDeque::with_capacity(SMALLEST_BLOCK),
            ..Self::new()
        }
    }

    /// Allocates a block that suits a queue of `len` values.
    pub fn new_block(len: usize) -> Blocks<T> {
        Blocks::from([VecDeque::with_capacity(
            len.clamp(SMALLEST_BLOCK, LARGEST_BLOCK),
        )])
    }

    pub fn add_spares(&mut self, blocks: &mut Blocks<T>) {
        self.spares.append(blocks);
    }

    /// The spare blocks that are not worth keeping.
    #[inline]
    pub fn take_surplus(&mut self) -> Option<Blocks<T>> {
        (self.spares.len() > SPARES).then(|| self.spares.split_off(SPARES))
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether a value can be pushed. Up to the capacity that it was made with, that is always so.
    #[inline]
    pub fn has_room(&self) -> bool {
        let back = self.overflow.back().unwrap_or(&self.front);
        back.len() < back.capacity() || !self.spares.is_empty()
    }

    #[inline]
    pub fn push(&mut self, value: T) {
        self.len += 1;
        let back = self.overflow.back_mut().unwrap_or(&mut self.front);
        if back.len() < back.capacity() {
            return back.push_back(value);
        }
        let mut block = take_first(&mut self.spares);
        block
            .front_mut()
            .expect("the queue has room")
            .push_back(value);
        self.overflow.append(&mut block);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        if self.front.is_empty() {
            self.advance();
        }
        self.front.pop_front()
    }

    /// Swaps the empty ring for the next block.
    #[cold]
    fn advance(&mut self) {
        let mut block = take_first(&mut self.overflow);
        let next = block.front_mut().expect("the values are in the overflow");
        mem::swap(&mut self.front, next);
        self.spares.append(&mut block);
    }
}

fn take_first<T>(blocks: &mut Blocks<T>) -> Blocks<T> {
    let rest = blocks.split_off(1);
    mem::replace(blocks, rest)
}
