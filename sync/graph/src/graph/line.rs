//! A line: the waiters for one thing, and its owners.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use async_pi_kernel::{Priority, RawLock};

use super::hold::Owners;
use super::wait::Wait;
use crate::event::{Kind, LockLabel};
use crate::id::AgentId;
use crate::link::Link;
use crate::list::{Links, List, Role};
use crate::plist::{Node, Plist, Ranked, Ticket};
use crate::pool::{Pooled, own_pool};

/// Aligned so that neighbours can be busy on different cores, and a mutex's word has room for flags.
#[repr(align(64))]
pub struct Line {
    pub(super) lock: RawLock,
    index: u32,
    next_free: Link<Line>,
    /// `None` while the entry is free.
    pub kind: Cell<Option<Kind>>,
    pub label: Cell<LockLabel>,
    /// What keeps it besides its waits and holds: the lock that names it, queues, and jobs.
    pub(super) references: Cell<u32>,
    /// How many waits need it, in line or not.
    pub waits: Cell<u32>,

    pub waiters: Plist<Wait>,
    /// The length of `waiters`, which anyone may read.
    len: AtomicUsize,
    pub(super) last_ticket: Cell<Ticket>,
    /// The waits that have been granted permits, and have not collected them.
    pub pending: Plist<Wait>,
    /// Those that nobody has been granted. A mutex has one in all.
    pub permits: Cell<usize>,
    /// For a mutex, what its next owner is told.
    pub owner_died: Cell<bool>,

    /// How many waiters a broadcast has picked and not yet released. They have the tickets below
    /// `picked_below`, of which `last_picked` is the last that was given out.
    pub(super) picked: Cell<usize>,
    pub(super) picked_below: Cell<Ticket>,
    pub(super) last_picked: Cell<Ticket>,

    /// The first `stale` of them may not have what the line lends.
    pub owners: List<Owners>,
    pub owner_count: Cell<u32>,
    pub(super) stale: Cell<u32>,
    /// Holds that have been given up, and whose agents still have what they were lent.
    pub(super) former_owners: List<Owners>,
    /// No owner's base is below this.
    pub(super) floor: Cell<Priority>,
    /// What its holds have, or are being given.
    pub(super) lent: Cell<Priority>,
    /// A change of priority has put a wait in front that can be served.
    pub(super) must_serve: Cell<bool>,

    pub(super) is_reported: Cell<bool>,
    pub(super) is_queued: Cell<bool>,
    reported: Links<Line>,
    queued: Node<Line>,
}

// SAFETY: the table in the module above gives each cell one thread at a time.
unsafe impl Sync for Line {}
// User code never runs while a cell is half changed.
impl std::panic::RefUnwindSafe for Line {}

impl Line {
    /// How many stand in line. Without the lock, it is as fresh as other locks make it.
    #[inline]
    pub fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    #[inline]
    pub(super) fn set_len(&self, len: usize) {
        self.len.store(len, Relaxed);
    }

    /// A place at the back.
    #[inline]
    pub(super) fn ticket(&self) -> Ticket {
        self.last_ticket.set(self.last_ticket.get() + 1);
        self.last_ticket.get()
    }

    /// One of its owners, or nobody.
    #[inline]
    pub fn owner(&self) -> AgentId {
        self.owners
            .first()
            .map_or(AgentId::ANONYMOUS, |hold| hold.id.get())
    }

    /// What its holds should have. A priority that could boost none of them counts as none.
    #[inline]
    pub(super) fn lends(&self) -> Priority {
        let top = self.waiters.top().filter(|&top| top > self.floor.get());
        top.unwrap_or(Priority::MIN)
    }

    #[inline]
    pub(super) fn is_settled(&self) -> bool {
        self.lent.get() == self.lends()
            && self.stale.get() == 0
            && self.former_owners.first().is_none()
            && !self.must_serve.get()
    }

    /// Whether a real-time agent is first in line.
    #[inline]
    pub(super) fn is_realtime(&self) -> bool {
        self.waiters
            .first()
            .is_some_and(|first| match (self.kind.get(), first.agent.get()) {
                (Some(Kind::Event), Some(listener)) => listener.effective().is_realtime(),
                _ => first.priority().is_realtime(),
            })
    }

    /// Whether it was made for one wait, and its owner goes with that.
    #[inline]
    pub(super) fn is_private(&self) -> bool {
        matches!(self.kind.get(), Some(Kind::Join | Kind::Progress))
    }

    #[inline]
    pub(super) fn is_unused(&self) -> bool {
        self.references.get() | self.waits.get() | self.owner_count.get() == 0
    }

    #[inline]
    pub fn add_reference(&self) {
        self.references.set(self.references.get() + 1);
    }

    #[inline]
    pub fn drop_reference(&self) {
        self.references.set(self.references.get() - 1);
    }
}

/// A stripe's lines that an operation has left unsettled.
pub struct Reported;

impl Role for Reported {
    type Entry = Line;
    fn links(line: &Line) -> &Links<Line> {
        &line.reported
    }
}

impl Ranked for Line {
    fn node(&self) -> &Node<Self> {
        &self.queued
    }
}

impl Pooled for Line {
    own_pool!(Line);

    fn new(index: u32) -> Self {
        Self {
            lock: RawLock::new(),
            index,
            next_free: Cell::new(None),
            kind: Cell::new(None),
            label: Cell::new(LockLabel::NONE),
            references: Cell::new(0),
            waits: Cell::new(0),
            waiters: Plist::new(),
            len: AtomicUsize::new(0),
            last_ticket: Cell::new(0),
            pending: Plist::new(),
            permits: Cell::new(0),
            owner_died: Cell::new(false),
            picked: Cell::new(0),
            picked_below: Cell::new(0),
            last_picked: Cell::new(0),
            owners: List::new(),
            owner_count: Cell::new(0),
            stale: Cell::new(0),
            former_owners: List::new(),
            floor: Cell::new(Priority::MAX),
            lent: Cell::new(Priority::MIN),
            must_serve: Cell::new(false),
            is_reported: Cell::new(false),
            is_queued: Cell::new(false),
            reported: Links::new(),
            queued: Node::new(),
        }
    }

    #[inline]
    fn index(&self) -> u32 {
        self.index
    }

    #[inline]
    fn next_free(&self) -> &Link<Self> {
        &self.next_free
    }
}
