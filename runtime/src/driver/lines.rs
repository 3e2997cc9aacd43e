//! The futures that wait for descriptors: a line for each descriptor and interest.

use std::os::fd::RawFd;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Waker;

use async_pi_graph::{Alarm, Listener};
use async_pi_kernel::{Key, List, Listed, Neighbours, Table};

use super::clock::{Clock, Moment};
use crate::os::epoll::Interest;

/// How many waiters in a line are searched for an earlier wait of the same waker.
const SEARCHED: usize = 16;
/// For how long after a purge the line has to double for the next, in nanoseconds.
const PURGE_SETTLES: u64 = 100_000_000;

/// Counts the fetches of events. It is one count for the process, so that it can be read without a reactor.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Tick(u64);

static TICK: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);

impl Tick {
    #[inline]
    pub fn now() -> Self {
        Self(TICK.load(SeqCst))
    }

    /// Counts a fetch, which has been made.
    pub(super) fn advance() -> Self {
        Self(TICK.fetch_add(1, SeqCst) + 1)
    }
}

pub type DescriptorKey = Key<Descriptor>;

pub struct Descriptor {
    pub fd: RawFd,
    pub watched: bool,
    pub unwanted_edges: u8,
    /// By interest.
    pub lines: [Line; 3],
}

impl Descriptor {
    pub fn new(fd: RawFd) -> Self {
        Self {
            fd,
            watched: false,
            unwanted_edges: 0,
            lines: [Line::EMPTY; 3],
        }
    }
}

pub struct Line {
    pub waiters: List<Key<Waiter>>,
    pub len: usize,
    pub last_edge: Tick,
    /// When it was last purged, and its length then.
    purged: (Moment, usize),
}

impl Line {
    const EMPTY: Self = Self {
        waiters: List::EMPTY,
        len: 0,
        last_edge: Tick(0),
        purged: (Moment(0), 0),
    };

    /// Waits without a ticket may have been given up, and only waking them tells: the others come back. That
    /// is done when the line is longer than those alone can make it, and twice as long if it was done just now.
    pub fn needs_purge(&mut self, clock: &Clock) -> bool {
        if self.len <= SEARCHED {
            return false;
        }
        let (now, (then, len)) = (clock.now(), self.purged);
        let needs = self.len
            > if now.0 > then.0 + PURGE_SETTLES {
                len
            } else {
                2 * len
            };
        if needs {
            self.purged = (now, self.len);
        }
        needs
    }
}

#[derive(Clone, Copy)]
pub enum LineId {
    Of(DescriptorKey, Interest),
    Retry,
}

pub struct Waiter {
    pub neighbours: Neighbours<Key<Waiter>>,
    pub line: LineId,
    pub serial: u64,
    /// The address of its waker, if it has no [`Ticket`].
    waker: Option<(usize, usize)>,
    pub alarm: Alarm,
    _listener: Listener,
}

impl Waiter {
    /// Call it with no lock held. One that `cancels` keeps its [`Ticket`].
    pub fn new(line: LineId, waker: &Waker, cancels: bool) -> Self {
        let mut listener = Listener::default();
        let address = (
            waker.data().addr(),
            std::ptr::from_ref(waker.vtable()).addr(),
        );
        Self {
            neighbours: Neighbours::NONE,
            line,
            serial: 0,
            waker: (!cancels).then_some(address),
            alarm: listener.alarm(waker),
            _listener: listener,
        }
    }
}

impl Listed<Key<Waiter>> for Waiter {
    fn neighbours(&mut self) -> &mut Neighbours<Key<Self>> {
        &mut self.neighbours
    }
}

/// Names a wait, to cancel it.
#[derive(Clone, Copy)]
pub struct Ticket(pub(super) Key<Waiter>, pub(super) u64);

pub struct Lines {
    pub descriptors: Table<Descriptor>,
    pub waiters: Table<Waiter>,
    /// Of those whose descriptors the kernel has no room to watch.
    retries: Line,
    pub next_serial: u64,
}

impl Lines {
    pub const fn new() -> Self {
        Self {
            descriptors: Table::new(),
            waiters: Table::new(),
            retries: Line::EMPTY,
            next_serial: 0,
        }
    }

    pub fn line(&mut self, id: LineId) -> Option<&mut Line> {
        match id {
            LineId::Of(key, _) if self.descriptors.get(key).is_none() => None,
            _ => Some(self.line_and_waiters(id).0),
        }
    }

    fn line_and_waiters(&mut self, id: LineId) -> (&mut Line, &mut Table<Waiter>) {
        let line = match id {
            LineId::Of(key, interest) => &mut self.descriptors[key].lines[interest as usize],
            LineId::Retry => &mut self.retries,
        };
        (line, &mut self.waiters)
    }

    /// A wait that `waiter` renews, since neither has a ticket and they have one waker.
    pub fn earlier_wait(&mut self, waiter: &Waiter) -> Option<Key<Waiter>> {
        let (line, waiters) = self.line_and_waiters(waiter.line);
        let first = waiter.waker.and(line.waiters.first());
        let keys = std::iter::successors(first, |&key| waiters[key].neighbours.next);
        keys.take(SEARCHED)
            .find(|&key| waiters[key].waker == waiter.waker)
    }

    pub fn push(&mut self, waiter: Waiter) -> Ticket {
        let serial = self.next_serial;
        self.next_serial += 1;
        let (line, waiters) = self.line_and_waiters(waiter.line);
        let key = waiters.insert(Waiter { serial, ..waiter });
        line.waiters.push(waiters, key);
        line.len += 1;
        Ticket(key, serial)
    }

    #[must_use = "drop it after unlocking"]
    pub fn remove(&mut self, key: Key<Waiter>) -> Waiter {
        let (line, waiters) = self.line_and_waiters(self.waiters[key].line);
        line.waiters.remove(waiters, key);
        line.len -= 1;
        waiters.remove(key)
    }
}
