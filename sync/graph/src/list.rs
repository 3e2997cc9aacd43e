//! A circular list, linked through its entries.

use std::cell::Cell;
use std::iter;

use crate::link::{Link, same};

/// An entry's place in one list.
pub struct Links<T: 'static> {
    previous: Link<T>,
    next: Link<T>,
}

impl<T> Links<T> {
    pub const fn new() -> Self {
        Self {
            previous: Cell::new(None),
            next: Cell::new(None),
        }
    }

    #[inline]
    pub fn is_listed(&self) -> bool {
        self.next.get().is_some()
    }
}

/// Picks one of the several [`Links`] in an entry.
pub trait Role {
    type Entry: 'static;
    fn links(entry: &Self::Entry) -> &Links<Self::Entry>;
}

/// The head of a list. One lock must guard it and the links of all its entries.
pub struct List<R: Role>(Link<R::Entry>);

impl<T: 'static, R: Role<Entry = T>> List<R> {
    pub const fn new() -> Self {
        Self(Cell::new(None))
    }

    #[inline]
    pub fn first(&self) -> Option<&'static T> {
        self.0.get()
    }

    #[inline]
    pub fn last(&self) -> Option<&'static T> {
        R::links(self.first()?).previous.get()
    }

    #[inline]
    pub fn after(&self, entry: &T) -> Option<&'static T> {
        R::links(entry)
            .next
            .get()
            .filter(|&next| !same(Some(next), self.first()))
    }

    pub fn before(&self, entry: &T) -> Option<&'static T> {
        R::links(entry)
            .previous
            .get()
            .filter(|_| !same(Some(entry), self.first()))
    }

    pub fn iter(&self) -> impl Iterator<Item = &'static T> {
        iter::successors(self.first(), |entry| self.after(entry))
    }

    #[inline]
    pub fn push_back(&self, entry: &'static T) {
        debug_assert!(!R::links(entry).is_listed());
        let (first, last) = (self.first().unwrap_or(entry), self.last().unwrap_or(entry));
        Self::join(Some(last), Some(entry));
        Self::join(Some(entry), Some(first));
        self.0.set(Some(first));
    }

    #[inline]
    pub fn push_front(&self, entry: &'static T) {
        self.push_back(entry);
        self.0.set(Some(entry));
    }

    /// Takes out an entry that is in this list.
    #[inline]
    pub fn remove(&self, entry: &T) {
        if same(Some(entry), self.first()) {
            self.0.set(self.after(entry));
        }
        let links = R::links(entry);
        Self::join(links.previous.get(), links.next.get());
        links.next.set(None);
    }

    /// Moves the first entry to the back, and returns it.
    #[inline]
    pub fn rotate(&self) -> Option<&'static T> {
        self.0.replace(R::links(self.first()?).next.get())
    }

    /// Forgets its entries, without touching them.
    pub fn abandon(&self) {
        self.0.set(None);
    }

    #[inline]
    fn join(one: Option<&'static T>, other: Option<&'static T>) {
        if let (Some(left), Some(right)) = (one, other) {
            R::links(left).next.set(other);
            R::links(right).previous.set(one);
        }
    }
}
