//! A list in order of priority, and of ticket within one priority, linked through its entries.
//!
//! A waiter can come back to any old place, so like the kernel's this is a tree: a treap, whose weights are
//! hashes of the entries' addresses. Every operation is expected to take logarithmic time, and the first
//! entry is at hand.

use std::cell::Cell;
use std::cmp::Reverse;
use std::{iter, ptr};

use async_pi_kernel::Priority;

use crate::link::{Link, same};

/// The order of arrival. An entry that comes back with its old ticket gets its old place.
pub type Ticket = u64;

const AHEAD: usize = 0;
const BEHIND: usize = 1;

/// An entry's place in a [`Plist`]. Its priority and ticket may change only while it is in none.
pub struct Node<T: 'static> {
    parent: Link<T>,
    children: [Link<T>; 2],
    pub ticket: Cell<Ticket>,
    pub priority: Cell<Priority>,
}

impl<T> Node<T> {
    pub const fn new() -> Self {
        Self {
            parent: Cell::new(None),
            children: [const { Cell::new(None) }; 2],
            ticket: Cell::new(0),
            priority: Cell::new(Priority::MIN),
        }
    }

    #[inline]
    fn key(&self) -> (Reverse<Priority>, Ticket) {
        (Reverse(self.priority.get()), self.ticket.get())
    }

    #[inline]
    fn weight(&self) -> u64 {
        const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
        let hash = (ptr::from_ref(self).addr() as u64).wrapping_mul(ODD);
        (hash ^ (hash >> 32)).wrapping_mul(ODD)
    }
}

/// Something that can be in one [`Plist`] at a time.
pub trait Ranked: Sized + 'static {
    fn node(&self) -> &Node<Self>;

    #[inline]
    fn priority(&self) -> Priority {
        self.node().priority.get()
    }

    /// The entry behind it in its list.
    #[inline]
    fn behind(&self) -> Option<&'static Self> {
        if let Some(child) = self.node().children[BEHIND].get() {
            return Some(outermost(child, AHEAD));
        }
        let mut entry = self;
        loop {
            let parent = entry.node().parent.get()?;
            if side_of(entry, parent) == AHEAD {
                return Some(parent);
            }
            entry = parent;
        }
    }
}

/// The head of a list. One lock must guard it and the nodes of all its entries.
pub struct Plist<T: 'static> {
    root: Link<T>,
    first: Link<T>,
}

impl<T: Ranked> Plist<T> {
    pub const fn new() -> Self {
        Self {
            root: Cell::new(None),
            first: Cell::new(None),
        }
    }

    /// The oldest entry of the highest priority.
    #[inline]
    pub fn first(&self) -> Option<&'static T> {
        self.first.get()
    }

    /// The newest entry of the lowest priority.
    pub fn last(&self) -> Option<&'static T> {
        Some(outermost(self.root.get()?, BEHIND))
    }

    /// The last entry of at least this priority.
    pub fn last_down_to(&self, priority: Priority) -> Option<&'static T> {
        let (mut found, mut next) = (None, self.root.get());
        while let Some(entry) = next {
            let is_high_enough = entry.priority() >= priority;
            found = if is_high_enough { next } else { found };
            next = entry.node().children[usize::from(is_high_enough)].get();
        }
        found
    }

    /// The priority of the first entry.
    #[inline]
    pub fn top(&self) -> Option<Priority> {
        self.first().map(T::priority)
    }

    pub fn iter(&self) -> impl Iterator<Item = &'static T> + use<T> {
        iter::successors(self.first(), |entry| entry.behind())
    }

    /// The first entry that is not ahead of this priority and ticket.
    pub fn seek(&self, priority: Priority, ticket: Ticket) -> Option<&'static T> {
        let (mut found, mut next) = (None, self.root.get());
        while let Some(entry) = next {
            let is_ahead = entry.node().key() < (Reverse(priority), ticket);
            found = if is_ahead { found } else { next };
            next = entry.node().children[usize::from(is_ahead)].get();
        }
        found
    }

    /// Adds an entry, behind those with its priority and ticket.
    #[inline]
    pub fn insert(&self, entry: &'static T) {
        let node = entry.node();
        let (mut parent, mut place) = (None, &self.root);
        while let Some(above) = place.get() {
            let side = usize::from(above.node().key() <= node.key());
            (parent, place) = (Some(above), &above.node().children[side]);
        }
        node.children.iter().for_each(|child| child.set(None));
        attach(place, parent, Some(entry));
        while let Some(parent) = node
            .parent
            .get()
            .filter(|parent| parent.node().weight() < node.weight())
        {
            self.rotate(entry, parent);
        }
        if self
            .first()
            .is_none_or(|first| node.key() < first.node().key())
        {
            self.first.set(Some(entry));
        }
    }

    /// Takes out an entry that is in the list.
    #[inline]
    pub fn remove(&self, entry: &'static T) {
        if same(self.first(), Some(entry)) {
            self.first.set(entry.behind());
        }
        let Node {
            parent,
            children: [ahead, behind],
            ..
        } = entry.node();
        while let (Some(one), Some(other)) = (ahead.get(), behind.get()) {
            let heavier = if one.node().weight() > other.node().weight() {
                one
            } else {
                other
            };
            self.rotate(heavier, entry);
        }
        attach(
            self.place_of(entry),
            parent.get(),
            ahead.get().or(behind.get()),
        );
    }

    /// Moves an entry that is in the list.
    pub fn reinsert(&self, entry: &'static T, priority: Priority, ticket: Ticket) {
        self.remove(entry);
        entry.node().priority.set(priority);
        entry.node().ticket.set(ticket);
        self.insert(entry);
    }

    /// Forgets its entries, without touching them.
    pub fn abandon(&self) {
        self.root.set(None);
        self.first.set(None);
    }

    /// Puts `child` above `parent`, and keeps the order.
    fn rotate(&self, child: &'static T, parent: &'static T) {
        let side = side_of(child, parent);
        let inner = &child.node().children[1 - side];
        attach(
            self.place_of(parent),
            parent.node().parent.get(),
            Some(child),
        );
        attach(&parent.node().children[side], Some(parent), inner.get());
        attach(inner, Some(child), Some(parent));
    }

    /// The link that leads to `entry`.
    #[inline]
    fn place_of(&self, entry: &T) -> &Link<T> {
        let parent = entry.node().parent.get();
        parent.map_or(&self.root, |parent| {
            &parent.node().children[side_of(entry, parent)]
        })
    }
}

#[inline]
fn attach<T: Ranked>(place: &Link<T>, parent: Option<&'static T>, child: Option<&'static T>) {
    place.set(child);
    if let Some(child) = child {
        child.node().parent.set(parent);
    }
}

#[inline]
fn side_of<T: Ranked>(child: &T, parent: &T) -> usize {
    usize::from(same(parent.node().children[BEHIND].get(), Some(child)))
}

#[inline]
fn outermost<T: Ranked>(mut entry: &'static T, side: usize) -> &'static T {
    while let Some(child) = entry.node().children[side].get() {
        entry = child;
    }
    entry
}

#[cfg(all(test, not(loom)))]
mod tests {
    use proptest::prelude::*;

    use super::*;

    struct Entry(usize, Node<Entry>);

    impl Ranked for Entry {
        fn node(&self) -> &Node<Self> {
            &self.1
        }
    }

    fn entries(count: usize) -> &'static [Entry] {
        Vec::leak((0..count).map(|name| Entry(name, Node::new())).collect())
    }

    proptest! {
        /// Each step toggles one of twelve entries in or out of the list.
        #[test]
        fn the_order_is_that_of_a_sorted_vector(steps in prop::collection::vec((0..12usize, 0..4u8, 0..20u64), 0..200)) {
            let (entries, list, mut model) = (entries(12), Plist::new(), Vec::new());
            for (name, level, ticket) in steps {
                let (entry, priority) = (&entries[name], Priority::normal(level));
                if let Some(position) = model.iter().position(|&(_, listed)| listed == name) {
                    model.remove(position);
                    list.remove(entry);
                } else {
                    model.push(((Reverse(priority), ticket), name));
                    model.sort_by_key(|&(key, _)| key);
                    entry.1.priority.set(priority);
                    entry.1.ticket.set(ticket);
                    list.insert(entry);
                }
                let expected = Vec::from_iter(model.iter().map(|entry| entry.1));
                prop_assert_eq!(&Vec::from_iter(list.iter().map(|entry| entry.0)), &expected);
                prop_assert_eq!(list.last().map(|entry| entry.0), expected.last().copied());
                prop_assert_eq!(list.top(), model.first().map(|entry| entry.0.0.0));
                let sought = model.iter().find(|entry| entry.0 >= (Reverse(priority), ticket));
                prop_assert_eq!(list.seek(priority, ticket).map(|entry| entry.0), sought.map(|entry| entry.1));
            }
        }
    }

    #[test]
    fn entries_that_come_in_order_of_address_make_a_shallow_tree() {
        let (entries, list) = (entries(100_000), Plist::new());
        entries.iter().for_each(|entry| list.insert(entry));
        let depth =
            |entry| iter::successors(Some(entry), |entry: &&Entry| entry.1.parent.get()).count();
        assert!(entries.iter().map(depth).max() < Some(80));
    }
}
