//! A list in order of priority, and of ticket within one priority, linked through its entries.
//!
//! A waiter can come back to any old place, so like the kernel's this is a tree: a treap, whose weights are
//! hashes of the entries' addresses. Every operation is expected to take logarithmic time, and constant time at
//! either end, where most happen.

use std::cell::Cell;
use std::cmp::{self, Reverse};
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
        neighbour(self, BEHIND)
    }
}

/// The head of a list. One lock must guard it and the nodes of all its entries.
pub struct Plist<T: 'static> {
    first: Link<T>,
    last: Link<T>,
}

impl<T: Ranked> Plist<T> {
    pub const fn new() -> Self {
        Self {
            first: Cell::new(None),
            last: Cell::new(None),
        }
    }

    /// The oldest entry of the highest priority.
    #[inline]
    pub fn first(&self) -> Option<&'static T> {
        self.first.get()
    }

    /// The newest entry of the lowest priority.
    #[inline]
    pub fn last(&self) -> Option<&'static T> {
        self.last.get()
    }

    fn root(&self) -> Option<&'static T> {
        iter::successors(self.first(), |entry| entry.node().parent.get()).last()
    }

    /// The last entry of at least this priority.
    pub fn last_down_to(&self, priority: Priority) -> Option<&'static T> {
        let (mut found, mut next) = (None, self.root());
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
        let (mut found, mut next) = (None, self.root());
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
        node.children.iter().for_each(|child| child.set(None));
        let Some(last) = self.last() else {
            node.parent.set(None);
            self.first.set(Some(entry));
            return self.last.set(Some(entry));
        };
        if last.node().key() <= node.key() {
            attach(Some(last), BEHIND, Some(entry));
            self.last.set(Some(entry));
        } else {
            self.attach_ahead_of(last, entry);
        }
        while let Some(parent) = node
            .parent
            .get()
            .filter(|parent| parent.node().weight() < node.weight())
        {
            rotate(entry, parent);
        }
    }

    /// Makes `entry` a leaf. It climbs from `last` to the subtree in which that belongs, and goes down there.
    fn attach_ahead_of(&self, last: &'static T, entry: &'static T) {
        let is_behind = |other: &&T| other.node().key() > entry.node().key();
        let climb = iter::successors(Some(last), |below| {
            below.node().parent.get().filter(is_behind)
        });
        let (mut parent, mut side) = (climb.last().unwrap_or(last), AHEAD);
        while let Some(child) = parent.node().children[side].get() {
            (parent, side) = (child, usize::from(!is_behind(&child)));
        }
        attach(Some(parent), side, Some(entry));
        if side == AHEAD && same(self.first(), Some(parent)) {
            self.first.set(Some(entry));
        }
    }

    /// Takes out an entry that is in the list.
    #[inline]
    pub fn remove(&self, entry: &'static T) {
        if same(self.first(), Some(entry)) {
            self.first.set(neighbour(entry, BEHIND));
        }
        if same(self.last(), Some(entry)) {
            self.last.set(neighbour(entry, AHEAD));
        }
        let [ahead, behind] = &entry.node().children;
        while let (Some(one), Some(other)) = (ahead.get(), behind.get()) {
            rotate(
                cmp::max_by_key(one, other, |child| child.node().weight()),
                entry,
            );
        }
        replace(entry, ahead.get().or(behind.get()));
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
        self.first.set(None);
        self.last.set(None);
    }
}

/// Puts `child` above `parent`, and keeps the order.
fn rotate<T: Ranked>(child: &'static T, parent: &'static T) {
    let side = side_of(child, parent);
    replace(parent, Some(child));
    attach(Some(parent), side, child.node().children[1 - side].get());
    attach(Some(child), 1 - side, Some(parent));
}

/// Gives `new` the parent of `old`.
#[inline]
fn replace<T: Ranked>(old: &T, new: Option<&'static T>) {
    let parent = old.node().parent.get();
    attach(
        parent,
        parent.map_or(AHEAD, |parent| side_of(old, parent)),
        new,
    );
}

#[inline]
fn attach<T: Ranked>(parent: Option<&'static T>, side: usize, child: Option<&'static T>) {
    if let Some(parent) = parent {
        parent.node().children[side].set(child);
    }
    if let Some(child) = child {
        child.node().parent.set(parent);
    }
}

/// The next entry on that side.
#[inline]
fn neighbour<T: Ranked>(mut entry: &T, side: usize) -> Option<&'static T> {
    if let Some(child) = entry.node().children[side].get() {
        return Some(outermost(child, 1 - side));
    }
    loop {
        let parent = entry.node().parent.get()?;
        if side_of(entry, parent) != side {
            return Some(parent);
        }
        entry = parent;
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
