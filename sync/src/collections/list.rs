//! A first-in, first-out list, linked through a [`Table`].

use super::table::{Key, Table};

/// An entry's place in a [`List`].
#[derive(Debug)]
pub struct Neighbours<T> {
    previous: Option<Key<T>>,
    /// The entry behind it.
    pub next: Option<Key<T>>,
}

impl<T> Neighbours<T> {
    /// Of an entry that is in no list.
    pub const NONE: Self = Self {
        previous: None,
        next: None,
    };
}

/// Something that can be in one [`List`] at a time.
pub trait Listed: Sized {
    /// Its place there.
    fn neighbours(&mut self) -> &mut Neighbours<Self>;
}

/// The ends of a list. Each call must be given the same table.
#[derive(Debug)]
pub struct List<T> {
    first: Option<Key<T>>,
    last: Option<Key<T>>,
}

impl<T: Listed> List<T> {
    /// With no entries.
    pub const EMPTY: Self = Self {
        first: None,
        last: None,
    };

    /// The oldest entry.
    #[inline]
    pub fn first(&self) -> Option<Key<T>> {
        self.first
    }

    /// Appends an entry that is in no list.
    #[inline]
    pub fn push(&mut self, table: &mut Table<T>, key: Key<T>) {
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
    pub fn remove(&mut self, table: &mut Table<T>, key: Key<T>) {
        let Neighbours { previous, next } = *table[key].neighbours();
        *previous.map_or(&mut self.first, |previous| {
            &mut table[previous].neighbours().next
        }) = next;
        *next.map_or(&mut self.last, |next| {
            &mut table[next].neighbours().previous
        }) = previous;
    }
}
