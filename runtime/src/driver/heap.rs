//! A heap in which each entry knows its position, so that cancelling a timer leaves nothing behind.
//!
//! Most timers are timeouts, and are cancelled before anybody asks which is first. So new entries wait,
//! unsorted, behind the heap, where adding and removing one take constant time.

use async_pi_kernel::{Growable, Key, Lock, Pages, Table};

use super::clock::Moment;

/// The children of an entry. Four make the heap half as deep as two, and lie side by side in memory.
const CHILDREN: usize = 4;

/// An entry, from when it is inserted until it is removed.
pub struct Entry<T> {
    position: usize,
    /// `None` once it has been taken out of the order.
    value: Option<T>,
}

struct Due<T> {
    at: Moment,
    /// Entries with one time come in the order in which they were inserted.
    order: u32,
    key: Key<Entry<T>>,
}

impl<T> Due<T> {
    #[inline]
    fn rank(&self) -> u128 {
        u128::from(self.at.0) << 64 | u128::from(self.order)
    }
}

impl<T> Clone for Due<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Due<T> {}

impl<T> Default for Due<T> {
    fn default() -> Self {
        Self {
            at: Moment::NEVER,
            order: 0,
            key: Key::FIRST,
        }
    }
}

pub struct Heap<T> {
    entries: Table<Entry<T>>,
    due: Pages<Due<T>>,
    /// How many of those form the heap.
    sorted: usize,
    next_order: u32,
}

impl<T> Heap<T> {
    pub const fn new() -> Self {
        Self {
            entries: Table::new(),
            due: Pages::new(),
            sorted: 0,
            next_order: 0,
        }
    }

    /// Makes room, with the lock released.
    pub fn reserve(lock: &Lock<Self>, entries: usize) {
        lock.lock_with_room(entries, |heap| &mut heap.entries);
        lock.lock_with_room(entries, |heap| &mut heap.due);
    }

    #[inline]
    pub fn has_room(&self) -> bool {
        self.entries.room().min(self.due.room()) != 0
    }

    #[inline]
    pub fn insert(&mut self, at: Moment, value: T) -> Key<Entry<T>> {
        let (position, value) = (self.due.len(), Some(value));
        let key = self.entries.insert(Entry { position, value });
        let order = self.next_order;
        self.next_order = order.wrapping_add(1);
        self.due.push(Due { at, order, key });
        key
    }

    /// The entry's value, unless it has been taken.
    #[inline]
    pub fn get(&self, key: Key<Entry<T>>) -> Option<&T> {
        self.entries[key].value.as_ref()
    }

    /// Gives a new time to an entry whose value has not been taken.
    pub fn reschedule(&mut self, key: Key<Entry<T>>, at: Moment) {
        let position = self.entries[key].position;
        self.due[position].at = at;
        if position < self.sorted {
            self.settle(position, self.due[position]);
        }
    }

    /// Takes the entry out of the order. Its key stays valid.
    #[inline]
    pub fn take(&mut self, key: Key<Entry<T>>) -> Option<T> {
        let entry = &mut self.entries[key];
        let (mut hole, value) = (entry.position, entry.value.take()?);
        if hole < self.sorted {
            self.sorted -= 1;
            if hole != self.sorted {
                self.settle(hole, self.due[self.sorted]);
            }
            hole = self.sorted;
        }
        if let Some(last) = self.due.pop().filter(|_| hole != self.due.len()) {
            self.place(hole, last);
        }
        Some(value)
    }

    #[inline]
    pub fn remove(&mut self, key: Key<Entry<T>>) -> Option<T> {
        let value = self.take(key);
        self.entries.remove(key);
        value
    }

    /// Sorts in up to `limit` of the new entries. Returns whether that was all.
    #[inline]
    pub fn sort(&mut self, limit: usize) -> bool {
        for position in (self.sorted..self.due.len()).take(limit) {
            self.sorted += 1;
            self.settle(position, self.due[position]);
        }
        self.sorted == self.due.len()
    }

    /// The earliest entry, once all are [sorted](Self::sort).
    #[inline]
    pub fn first(&self) -> Option<(Moment, Key<Entry<T>>)> {
        self.due.get(0).map(|first| (first.at, first.key))
    }

    /// Puts `moving` where it belongs, going up or down from the free place at `position`.
    fn settle(&mut self, mut position: usize, moving: Due<T>) {
        while let Some(parent) = position.checked_sub(1).map(|index| index / CHILDREN)
            && self.due[parent].rank() > moving.rank()
        {
            self.place(position, self.due[parent]);
            position = parent;
        }
        while let Some(child) = self.first_child(position)
            && self.due[child].rank() < moving.rank()
        {
            self.place(position, self.due[child]);
            position = child;
        }
        self.place(position, moving);
    }

    /// The child of `position` that is due first.
    #[inline]
    fn first_child(&self, position: usize) -> Option<usize> {
        let (first, last) = (CHILDREN * position + 1, self.sorted - 1);
        // A fixed number of comparisons compiles without branches, which would be guessed wrongly half the time.
        let child = |nth: usize| (first + nth).min(last);
        let earlier = |a: usize, b: usize| {
            std::hint::select_unpredictable(self.due[b].rank() < self.due[a].rank(), b, a)
        };
        (first <= last).then(|| earlier(earlier(child(0), child(1)), earlier(child(2), child(3))))
    }

    #[inline]
    fn place(&mut self, position: usize, due: Due<T>) {
        self.due[position] = due;
        self.entries[due.key].position = position;
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_first_entry_is_that_of_a_plain_list_through_any_changes() {
        let (mut heap, mut list, mut state) = (Heap::new(), Vec::new(), 1u64);
        let mut below = |bound: usize| {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            (state >> 33) as usize % bound
        };
        for value in 0..20_000 {
            let (at, some) = (Moment(below(50) as u64), below(list.len().max(1)));
            match below(7) {
                0 | 1 if !list.is_empty() => {
                    let (_, value, key) = list.swap_remove(some);
                    assert_eq!(heap.remove(key), Some(value));
                }
                2 if !list.is_empty() => {
                    list[some].0 = at;
                    heap.reschedule(list[some].2, at);
                }
                3 if heap.sort(4) => {
                    let first = list.iter().min_by_key(|&&(at, value, _)| (at, value));
                    assert_eq!(heap.first(), first.map(|&(at, _, key)| (at, key)));
                }
                4 | 5 if list.len() < 300 => list.push((at, value, heap.insert(at, value))),
                6 if list.len() < 100 => list.push((at, value, heap.insert(at, value))),
                _ => {}
            }
        }
    }
}
