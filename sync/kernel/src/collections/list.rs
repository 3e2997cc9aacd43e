//! A first-in, first-out list, linked through the entries of a table, which has keys of type `K`.

use std::ops::IndexMut;

/// An entry's place in a [`List`].
#[derive(Debug)]
pub struct Neighbours<K> {
    previous: Option<K>,
    /// The entry behind it.
    pub next: Option<K>,
}

impl<K> Neighbours<K> {
    /// Of an entry that is in no list.
    pub const NONE: Self = Self {
        previous: None,
        next: None,
    };
}

/// Something that can be in one [`List`] at a time.
pub trait Listed<K> {
    /// Its place there.
    fn neighbours(&mut self) -> &mut Neighbours<K>;
}

/// The ends of a list. Each call must be given the same table.
#[derive(Debug)]
pub struct List<K> {
    first: Option<K>,
    last: Option<K>,
}

impl<K: Copy + Eq> List<K> {
    /// With no entries.
    pub const EMPTY: Self = Self {
        first: None,
        last: None,
    };

    /// The oldest entry.
    #[inline]
    pub fn first(&self) -> Option<K> {
        self.first
    }

    /// Whether it has no entry other than `key`.
    #[inline]
    pub fn has_only(&self, key: Option<K>) -> bool {
        self.first.is_none() || (self.first, self.last) == (key, key)
    }

    /// Appends an entry that is in no list.
    #[inline]
    pub fn push(&mut self, table: &mut impl IndexMut<K, Output: Listed<K>>, key: K) {
        let previous = self.last.replace(key);
        *table[key].neighbours() = Neighbours {
            previous,
            next: None,
        };
        *previous.map_or(&mut self.first, |previous| {
            &mut table[previous].neighbours().next
        }) = Some(key);
    }

    /// Takes out an entry that is in this list.
    #[inline]
    pub fn remove(&mut self, table: &mut impl IndexMut<K, Output: Listed<K>>, key: K) {
        let Neighbours { previous, next } = *table[key].neighbours();
        *previous.map_or(&mut self.first, |previous| {
            &mut table[previous].neighbours().next
        }) = next;
        *next.map_or(&mut self.last, |next| {
            &mut table[next].neighbours().previous
        }) = previous;
    }
}
