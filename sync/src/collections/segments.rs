//! A vector that grows without moving its elements.

use std::ops::{Index, IndexMut};

use crate::futex_lock::{Guard, Lock};

/// The length of the first segment. Each further one is twice as long as the last.
const FIRST: usize = 16;
/// As many segments as a 32-bit index reaches.
const SEGMENTS: usize = 28;

/// A vector in segments.
#[derive(Debug)]
pub struct Segments<T> {
    segments: [Vec<T>; SEGMENTS],
    allocated: usize,
    capacity: usize,
    len: usize,
}

impl<T> Default for Segments<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Segments<T> {
    /// Empty, with no memory.
    pub const fn new() -> Self {
        Self {
            segments: [const { Vec::new() }; SEGMENTS],
            allocated: 0,
            capacity: 0,
            len: 0,
        }
    }

    #[inline]
    fn locate(index: usize) -> (usize, usize) {
        let shifted = index + FIRST;
        let magnitude = shifted.ilog2();
        (
            (magnitude - FIRST.ilog2()) as usize,
            shifted - (1 << magnitude),
        )
    }

    /// The number of elements.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The element at `index`, if there is one.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        let (segment, offset) = Self::locate(index);
        self.segments.get(segment)?.get(offset)
    }

    /// Appends `value`. Allocates only if nobody made room with [`Lock::lock_with_room`].
    #[inline]
    pub fn push(&mut self, value: T) {
        if self.len == self.capacity {
            self.install(Vec::with_capacity(self.next_segment()));
        }
        self.segments[Self::locate(self.len).0].push(value);
        self.len += 1;
    }

    /// Removes the last element, and keeps its memory.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        self.segments[Self::locate(self.len).0].pop()
    }

    fn next_segment(&self) -> usize {
        assert!(
            self.allocated < SEGMENTS,
            "async-pi cannot keep more than 2^32 tasks, waits or timers"
        );
        FIRST << self.allocated
    }

    fn install(&mut self, segment: Vec<T>) {
        self.capacity += self.next_segment();
        self.segments[self.allocated] = segment;
        self.allocated += 1;
    }
}

impl<T> Index<usize> for Segments<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        let (segment, offset) = Self::locate(index);
        &self.segments[segment][offset]
    }
}

impl<T> IndexMut<usize> for Segments<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        let (segment, offset) = Self::locate(index);
        &mut self.segments[segment][offset]
    }
}

/// A container that keeps its elements in [`Segments`].
pub trait Growable {
    /// What the segments hold.
    type Slot;
    /// The segments.
    fn segments(&mut self) -> &mut Segments<Self::Slot>;
    /// How many more elements fit without allocating.
    fn room(&self) -> usize;
}

impl<T> Growable for Segments<T> {
    type Slot = T;

    fn segments(&mut self) -> &mut Self {
        self
    }

    #[inline]
    fn room(&self) -> usize {
        self.capacity - self.len
    }
}

impl<T> Lock<T> {
    /// Takes the lock, with room for `wanted` more elements in one `part` of what it guards.
    ///
    /// The allocator's locks do not inherit, so memory is allocated and freed with this one released.
    #[inline]
    pub fn lock_with_room<G: Growable>(
        &self,
        wanted: usize,
        part: impl Fn(&mut T) -> &mut G,
    ) -> Guard<'_, T> {
        loop {
            let mut guard = self.lock();
            if part(&mut guard).room() >= wanted {
                return guard;
            }
            let length = part(&mut guard).segments().next_segment();
            drop(guard);
            let segment = Vec::with_capacity(length);
            let mut guard = self.lock();
            let segments = part(&mut guard).segments();
            if segments.next_segment() == length {
                segments.install(segment);
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn elements_keep_their_index_and_address_across_segments() {
        let mut segments = Segments::new();
        segments.push(0);
        let first = &raw const segments[0];
        (1..1000).for_each(|n| segments.push(n));
        assert!((0..1000).all(|n| segments[n] == n));
        assert_eq!(first, &raw const segments[0]);
        assert_eq!(segments.get(1000), None);
        assert!((0..1000).rev().all(|n| segments.pop() == Some(n)));
        assert_eq!(segments.pop(), None);
    }

    #[test]
    fn locking_with_room_makes_that_room() {
        let lock = Lock::new(Segments::<u8>::new());
        assert!(lock.lock_with_room(500, |segments| segments).room() >= 500);
    }
}
