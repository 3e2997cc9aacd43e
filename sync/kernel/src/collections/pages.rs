//! A vector that grows without moving its elements.

use std::mem::{self, MaybeUninit};
use std::ops::{Index, IndexMut};

use crate::lock::{Guard, Lock};

const PAGE: usize = 64;

type Page<T> = Box<[T; PAGE]>;

/// A vector in pages. Places beyond its length hold the default value, so a page is in RAM before any
/// lock is taken to use it.
#[derive(Debug, Default)]
pub struct Pages<T> {
    pages: Vec<Page<T>>,
    len: usize,
}

fn new_page<T: Default>() -> Page<T> {
    Box::new(std::array::from_fn(|_| T::default()))
}

impl<T: Default> Pages<T> {
    /// Empty, with no memory.
    pub const fn new() -> Self {
        Self {
            pages: Vec::new(),
            len: 0,
        }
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
        (index < self.len).then(|| &self[index])
    }

    /// Appends `value`. Allocates only if nobody made room with [`Lock::lock_with_room`].
    #[inline]
    pub fn push(&mut self, value: T) {
        let index = self.len;
        if self.room() == 0 {
            self.pages.push(new_page());
        }
        self[index] = value;
        self.len += 1;
    }

    /// Removes the last element, and keeps its memory.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        let index = self.len.checked_sub(1)?;
        self.len = index;
        Some(mem::take(&mut self[index]))
    }
}

impl<T> Index<usize> for Pages<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        &self.pages[index / PAGE][index % PAGE]
    }
}

impl<T> IndexMut<usize> for Pages<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.pages[index / PAGE][index % PAGE]
    }
}

/// A container that keeps its elements in [`Pages`].
pub trait Growable {
    /// What the pages hold.
    type Slot: Default;
    /// The pages.
    fn pages(&mut self) -> &mut Pages<Self::Slot>;
    /// How many more elements fit without allocating.
    fn room(&self) -> usize;
}

impl<T: Default> Growable for Pages<T> {
    type Slot = T;

    fn pages(&mut self) -> &mut Self {
        self
    }

    #[inline]
    fn room(&self) -> usize {
        self.pages.len() * PAGE - self.len
    }
}

impl<T> Lock<T> {
    /// Takes the lock, with room for `wanted` more elements in one `part` of what it guards.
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
            drop(guard);
            self.add_page(&part);
        }
    }

    /// The allocator's locks do not inherit, so memory is allocated and freed with this one released. All
    /// that is ever copied under it is a pointer for each page.
    #[cold]
    fn add_page<G: Growable>(&self, part: impl Fn(&mut T) -> &mut G) {
        let (page, mut larger) = (new_page(), Vec::new());
        loop {
            let mut guard = self.lock();
            let pages = &mut part(&mut guard).pages().pages;
            if larger.capacity() > pages.capacity() {
                larger.append(pages);
                mem::swap(&mut larger, pages);
            }
            if pages.len() < pages.capacity() {
                return pages.push(page);
            }
            let wanted = 2 * pages.len() + 1;
            drop(guard);
            larger.reserve_exact(wanted);
            larger.spare_capacity_mut().fill_with(MaybeUninit::zeroed);
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn elements_keep_their_index_and_address_across_pages() {
        let mut pages = Pages::new();
        pages.push(0);
        let first = &raw const pages[0];
        (1..1000).for_each(|n| pages.push(n));
        assert!((0..1000).all(|n| pages[n] == n));
        assert_eq!(first, &raw const pages[0]);
        assert_eq!(pages.get(1000), None);
        assert!((0..1000).rev().all(|n| pages.pop() == Some(n)));
        assert_eq!(pages.pop(), None);
    }

    #[test]
    fn locking_with_room_makes_that_room() {
        let lock = Lock::new(Pages::<u8>::new());
        assert!(lock.lock_with_room(500, |pages| pages).room() >= 500);
    }
}
