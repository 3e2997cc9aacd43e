//! A slab over [`Pages`]. The `slab` crate grows by copying, which no real-time lane can wait for.

use std::marker::PhantomData;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};
use std::{fmt, mem};

use super::pages::{Growable, Pages};

/// Names a `T` in a [`Table`], until it is removed.
pub struct Key<T>(NonZeroU32, PhantomData<fn() -> T>);

impl<T> Key<T> {
    /// The key of the first slot.
    pub const FIRST: Self = Self(NonZeroU32::MIN, PhantomData);

    /// The key whose [`bits`](Self::bits) these are. No key has the bits 0.
    #[inline]
    pub fn from_bits(bits: u32) -> Option<Self> {
        Some(Self(NonZeroU32::new(bits)?, PhantomData))
    }

    /// The key as a number, for an atomic.
    #[inline]
    pub fn bits(self) -> u32 {
        self.0.get()
    }

    #[inline]
    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

impl<T> Clone for Key<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Key<T> {}

impl<T> PartialEq for Key<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Key<T> {}

impl<T> fmt::Debug for Key<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{}", self.0)
    }
}

/// One place in a [`Table`].
#[derive(Debug)]
pub enum Slot<T> {
    /// Holds a value.
    Used(T),
    /// Names the next free slot.
    Free(Option<Key<T>>),
}

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self::Free(None)
    }
}

/// Values under small keys, which are reused.
#[derive(Debug)]
pub struct Table<T> {
    slots: Pages<Slot<T>>,
    first_free: Option<Key<T>>,
    free: usize,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Table<T> {
    /// Empty, with no memory.
    pub const fn new() -> Self {
        Self {
            slots: Pages::new(),
            first_free: None,
            free: 0,
        }
    }

    /// Stores `value`.
    #[inline]
    pub fn insert(&mut self, value: T) -> Key<T> {
        let Some(key) = self.first_free else {
            self.slots.push(Slot::Used(value));
            let key = u32::try_from(self.slots.len())
                .ok()
                .and_then(Key::from_bits);
            return key.expect("async-pi cannot keep more than 2^32 waits or timers");
        };
        let Slot::Free(next) = mem::replace(&mut self.slots[key.index()], Slot::Used(value)) else {
            unreachable!("a used slot is on the free list");
        };
        self.first_free = next;
        self.free -= 1;
        key
    }

    /// Takes out the value under `key`.
    #[inline]
    pub fn remove(&mut self, key: Key<T>) -> T {
        let Slot::Used(value) =
            mem::replace(&mut self.slots[key.index()], Slot::Free(self.first_free))
        else {
            stale_key()
        };
        self.first_free = Some(key);
        self.free += 1;
        value
    }

    /// What is under `key` now, which may be a later value than the one it was made for.
    #[inline]
    pub fn get(&self, key: Key<T>) -> Option<&T> {
        match self.slots.get(key.index())? {
            Slot::Used(value) => Some(value),
            Slot::Free(_) => None,
        }
    }

    /// Takes out every value.
    pub fn into_values(mut self) -> impl Iterator<Item = T> {
        std::iter::from_fn(move || self.slots.pop()).filter_map(|slot| match slot {
            Slot::Used(value) => Some(value),
            Slot::Free(_) => None,
        })
    }

    /// How many values there are.
    pub fn count(&self) -> usize {
        self.slots.len() - self.free
    }

    /// How many slots have ever been used.
    pub fn extent(&self) -> usize {
        self.slots.len()
    }

    /// The values in `length` slots from `start` on, for going through a table in batches.
    pub fn window(&self, start: usize, length: usize) -> impl Iterator<Item = &T> {
        (start..self.extent().min(start + length)).filter_map(|index| match &self.slots[index] {
            Slot::Used(value) => Some(value),
            Slot::Free(_) => None,
        })
    }
}

#[cold]
fn stale_key() -> ! {
    panic!(
        "async-pi used a stale table key. Futures and tasks do not survive a fork; otherwise this is a bug."
    )
}

impl<T> Growable for Table<T> {
    type Slot = Slot<T>;

    fn pages(&mut self) -> &mut Pages<Slot<T>> {
        &mut self.slots
    }

    #[inline]
    fn room(&self) -> usize {
        self.free + self.slots.room()
    }
}

impl<T> Index<Key<T>> for Table<T> {
    type Output = T;

    #[inline]
    fn index(&self, key: Key<T>) -> &T {
        match &self.slots[key.index()] {
            Slot::Used(value) => value,
            Slot::Free(_) => stale_key(),
        }
    }
}

impl<T> IndexMut<Key<T>> for Table<T> {
    #[inline]
    fn index_mut(&mut self, key: Key<T>) -> &mut T {
        match &mut self.slots[key.index()] {
            Slot::Used(value) => value,
            Slot::Free(_) => stale_key(),
        }
    }
}
