//! A list in order of priority, and of ticket within one priority, linked through the entries of a table.
//!
//! The entries of one priority form a *run*, whose two ends point at each other. Inserting hops over
//! whole runs, so it costs at most one step per priority however long the list is. Removing takes
//! constant time.

use std::iter;
use std::marker::PhantomData;
use std::ops::IndexMut;

use async_pi_kernel::Priority;

/// The order of arrival. An entry that comes back with its old ticket gets its old place.
pub type Ticket = u64;

/// An entry's place in one list.
#[derive(Debug)]
pub struct Links<K> {
    previous: Option<K>,
    next: Option<K>,
    /// The other end of the run. Meaningful only at its ends.
    opposite: Option<K>,
    priority: Priority,
    ticket: Ticket,
}

impl<K: Copy> Links<K> {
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
    pub fn next(&self) -> Option<K> {
        self.next
    }
}

/// Picks one of the several [`Links`] in an entry.
pub trait Role {
    /// What the list holds.
    type Entry;
    /// What names an entry in its table.
    type Key: Copy + Eq;
    /// The links.
    fn links(entry: &Self::Entry) -> &Links<Self::Key>;
    /// The links, to change.
    fn links_mut(entry: &mut Self::Entry) -> &mut Links<Self::Key>;
}

/// The head of a list. Each call must be given the same table.
#[derive(Debug)]
pub struct Plist<R: Role> {
    first: Option<R::Key>,
    len: u32,
    top: Priority,
    role: PhantomData<R>,
}

impl<K: Copy + Eq, R: Role<Key = K>> Plist<R> {
    /// With no entries.
    pub const EMPTY: Self = Self {
        first: None,
        len: 0,
        top: Priority::MIN,
        role: PhantomData,
    };

    /// The oldest entry of the highest priority.
    #[inline]
    pub fn first(&self) -> Option<K> {
        self.first
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// The priority of the first entry.
    #[inline]
    pub fn top(&self) -> Option<Priority> {
        self.first.map(|_| self.top)
    }

    pub fn iter<'a, T: IndexMut<K, Output = R::Entry>>(
        &self,
        table: &'a T,
    ) -> impl Iterator<Item = K> + use<'a, T, K, R> {
        iter::successors(self.first, |&key| R::links(&table[key]).next)
    }

    /// Adds an entry that is not in the list, behind those with the same ticket.
    #[inline]
    pub fn insert(
        &mut self,
        table: &mut impl IndexMut<K, Output = R::Entry>,
        key: K,
        priority: Priority,
        ticket: Ticket,
    ) {
        let links = Links {
            previous: None,
            next: None,
            opposite: Some(key),
            priority,
            ticket,
        };
        self.len += 1;
        if self.first.is_some() {
            return self.insert_among_others(table, key, links);
        }
        *R::links_mut(&mut table[key]) = links;
        (self.first, self.top) = (Some(key), priority);
    }

    fn insert_among_others(
        &mut self,
        table: &mut impl IndexMut<K, Output = R::Entry>,
        key: K,
        mut links: Links<K>,
    ) {
        let Links {
            priority, ticket, ..
        } = links;
        let (mut previous, mut next, mut opposite) = (None, self.first, key);
        while let Some(first) = next {
            let head = R::links(&table[first]);
            if head.priority < priority {
                break;
            }
            let last = head.opposite.expect("a run has two ends");
            let tail = R::links(&table[last]);
            if head.priority > priority {
                (previous, next) = (Some(last), tail.next);
                continue;
            }
            if tail.ticket <= ticket {
                (previous, next, opposite) = (Some(last), tail.next, first);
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
        (links.previous, links.next, links.opposite) = (previous, next, Some(opposite));
        *R::links_mut(&mut table[key]) = links;
        R::links_mut(&mut table[opposite]).opposite = Some(key);
        match previous {
            Some(previous) => R::links_mut(&mut table[previous]).next = Some(key),
            None => (self.first, self.top) = (Some(key), priority),
        }
        if let Some(next) = next {
            R::links_mut(&mut table[next]).previous = Some(key);
        }
    }

    /// Takes out an entry that is in the list.
    #[inline]
    pub fn remove(&mut self, table: &mut impl IndexMut<K, Output = R::Entry>, key: K) {
        self.len -= 1;
        if self.len == 0 {
            self.first = None
        } else {
            self.remove_from_others(table, key)
        }
    }

    fn remove_from_others(&mut self, table: &mut impl IndexMut<K, Output = R::Entry>, key: K) {
        let &Links {
            previous,
            next,
            opposite,
            priority,
            ..
        } = R::links(&table[key]);
        let run_goes_back = previous.filter(|&previous| {
            let links = R::links_mut(&mut table[previous]);
            links.next = next;
            links.priority == priority
        });
        let run_goes_on = next.filter(|&next| {
            let links = R::links_mut(&mut table[next]);
            links.previous = previous;
            if previous.is_none() {
                (self.first, self.top) = (Some(next), links.priority);
            }
            links.priority == priority
        });
        if let (Some(heir), Some(far)) = (run_goes_back.xor(run_goes_on), opposite) {
            R::links_mut(&mut table[heir]).opposite = Some(far);
            R::links_mut(&mut table[far]).opposite = Some(heir);
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::cmp::Reverse;

    use proptest::prelude::*;

    use super::*;
    use async_pi_kernel::{Key, Table};

    struct Entry(Links<Key<Entry>>);
    struct Only;

    impl Role for Only {
        type Entry = Entry;
        type Key = Key<Entry>;
        fn links(entry: &Entry) -> &Links<Key<Entry>> {
            &entry.0
        }
        fn links_mut(entry: &mut Entry) -> &mut Links<Key<Entry>> {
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
                prop_assert_eq!(list.top(), model.first().map(|entry| Priority::normal(entry.1)));
            }
        }
    }
}
