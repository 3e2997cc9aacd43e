//! A list in order of priority, and of ticket within one priority, linked through a [`Table`].
//!
//! The entries of one priority form a *run*, whose two ends point at each other. Inserting hops over
//! whole runs, so it costs at most one step per priority however long the list is. Removing takes
//! constant time.

use std::iter;
use std::marker::PhantomData;

use super::table::{Key, Table};
use crate::Priority;

/// The order of arrival. An entry that comes back with its old ticket gets its old place.
pub type Ticket = u64;

/// An entry's place in one list.
#[derive(Debug)]
pub struct Links<T> {
    previous: Option<Key<T>>,
    next: Option<Key<T>>,
    /// The other end of the run. Meaningful only at its ends.
    opposite: Option<Key<T>>,
    priority: Priority,
    ticket: Ticket,
}

impl<T> Links<T> {
    /// Of an entry that has been in no list.
    pub const UNLINKED: Self = Self {
        previous: None,
        next: None,
        opposite: None,
        priority: Priority::MIN,
        ticket: 0,
    };

    /// The priority under which the entry was last inserted.
    pub fn priority(&self) -> Priority {
        self.priority
    }

    /// The ticket under which the entry was last inserted.
    pub fn ticket(&self) -> Ticket {
        self.ticket
    }

    /// Changes the ticket of an entry that is in no list.
    pub fn set_ticket(&mut self, ticket: Ticket) {
        self.ticket = ticket;
    }

    /// The entry behind it.
    pub fn next(&self) -> Option<Key<T>> {
        self.next
    }
}

/// Picks one of the several [`Links`] in an entry.
pub trait Role {
    /// What the list holds.
    type Entry;
    /// The links.
    fn links(entry: &Self::Entry) -> &Links<Self::Entry>;
    /// The links, to change.
    fn links_mut(entry: &mut Self::Entry) -> &mut Links<Self::Entry>;
}

/// The head of a list. Each call must be given the same table.
#[derive(Debug)]
pub struct Plist<R: Role> {
    first: Option<Key<R::Entry>>,
    len: u32,
    role: PhantomData<R>,
}

impl<T, R: Role<Entry = T>> Plist<R> {
    /// With no entries.
    pub const EMPTY: Self = Self {
        first: None,
        len: 0,
        role: PhantomData,
    };

    /// The oldest entry of the highest priority.
    #[inline]
    pub fn first(&self) -> Option<Key<T>> {
        self.first
    }

    pub(crate) fn len(&self) -> usize {
        self.len as usize
    }

    /// The priority of the first entry.
    #[inline]
    pub fn top(&self, table: &Table<T>) -> Option<Priority> {
        self.first.map(|first| R::links(&table[first]).priority)
    }

    pub(crate) fn iter<'a>(
        &self,
        table: &'a Table<T>,
    ) -> impl Iterator<Item = Key<T>> + use<'a, T, R> {
        iter::successors(self.first, |&key| R::links(&table[key]).next)
    }

    /// Adds an entry that is not in the list, behind those with the same ticket.
    pub fn insert(
        &mut self,
        table: &mut Table<T>,
        key: Key<T>,
        priority: Priority,
        ticket: Ticket,
    ) {
        let (mut previous, mut next, mut opposite) = (None, self.first, key);
        while let Some(first) = next {
            let head = R::links(&table[first]);
            if head.priority < priority {
                break;
            }
            let (same_run, last) = (
                head.priority == priority,
                head.opposite.expect("a run has two ends"),
            );
            let tail = R::links(&table[last]);
            if !same_run || tail.ticket <= ticket {
                (previous, next) = (Some(last), tail.next);
                if !same_run {
                    continue;
                }
                opposite = first;
            } else if ticket < head.ticket {
                opposite = last;
            } else {
                // Only those that left the front and came back are passed here.
                while let Some(ahead) =
                    next.filter(|&ahead| R::links(&table[ahead]).ticket <= ticket)
                {
                    (previous, next) = (Some(ahead), R::links(&table[ahead]).next);
                }
            }
            break;
        }
        *R::links_mut(&mut table[key]) = Links {
            previous,
            next,
            opposite: Some(opposite),
            priority,
            ticket,
        };
        if opposite != key {
            R::links_mut(&mut table[opposite]).opposite = Some(key);
        }
        self.join(table, previous, Some(key), Some(key), next);
        self.len += 1;
    }

    /// Takes out an entry that is in the list.
    pub fn remove(&mut self, table: &mut Table<T>, key: Key<T>) {
        let &Links {
            previous,
            next,
            opposite,
            priority,
            ..
        } = R::links(&table[key]);
        let in_run = |neighbour: Option<Key<T>>| {
            neighbour.filter(|&key| R::links(&table[key]).priority == priority)
        };
        if let ((Some(heir), None) | (None, Some(heir)), Some(far)) =
            ((in_run(previous), in_run(next)), opposite)
        {
            R::links_mut(&mut table[heir]).opposite = Some(far);
            R::links_mut(&mut table[far]).opposite = Some(heir);
        }
        self.join(table, previous, next, previous, next);
        self.len -= 1;
    }

    /// Makes `left` point forward at `after_left`, and `right` point back at `before_right`.
    #[inline]
    fn join(
        &mut self,
        table: &mut Table<T>,
        left: Option<Key<T>>,
        after_left: Option<Key<T>>,
        before_right: Option<Key<T>>,
        right: Option<Key<T>>,
    ) {
        match left {
            Some(left) => R::links_mut(&mut table[left]).next = after_left,
            None => self.first = after_left,
        }
        if let Some(right) = right {
            R::links_mut(&mut table[right]).previous = before_right;
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::cmp::Reverse;

    use proptest::prelude::*;

    use super::*;

    struct Entry(Links<Entry>);
    struct Only;

    impl Role for Only {
        type Entry = Entry;
        fn links(entry: &Entry) -> &Links<Entry> {
            &entry.0
        }
        fn links_mut(entry: &mut Entry) -> &mut Links<Entry> {
            &mut entry.0
        }
    }

    proptest! {
        /// Each step toggles one of twelve entries in or out of the list.
        #[test]
        fn the_order_is_that_of_a_sorted_vector(steps in prop::collection::vec((0..12usize, 0..4u8, 0..20u64), 0..200)) {
            let mut table = Table::new();
            let keys: Vec<_> = (0..12).map(|_| table.insert(Entry(Links::UNLINKED))).collect();
            let mut list = Plist::<Only>::EMPTY;
            let mut model = Vec::new();
            for (index, level, ticket) in steps {
                let key = keys[index];
                if let Some(position) = model.iter().position(|&(listed, _, _)| listed == key) {
                    model.remove(position);
                    list.remove(&mut table, key);
                } else {
                    model.push((key, level, ticket));
                    model.sort_by_key(|&(_, level, ticket)| (Reverse(level), ticket));
                    list.insert(&mut table, key, Priority::normal(level), ticket);
                }
                let expected: Vec<_> = model.iter().map(|entry| entry.0).collect();
                prop_assert_eq!(list.iter(&table).collect::<Vec<_>>(), expected);
                prop_assert_eq!(list.len(), model.len());
            }
        }
    }
}
