//! A wait: one future, or one blocked call, that needs something of a line.
//!
//! ```text
//!              served                 its waker             poll
//!    Queued ───────────▶ Granting ──────────────▶ Granted ───────▶ an owner
//!     │  ▲ ◀──────────────────┴─────────────────────┤
//!     │  │        stolen                            │ a poll ended without collecting
//!     │  └───────────────── Aside ◀─────────────────┘
//!     ▼        poll
//!   released, or moved to another line
//! ```

use std::cell::Cell;
use std::sync::atomic::Ordering::Acquire;
use std::task::Waker;

use super::agent::{Agent, Stamp};
use super::hold::Hold;
use super::line::Line;
use super::thread_lock::Sleeper;
use crate::link::{AtomicLink, Link};
use crate::list::{Links, Role};
use crate::plist::{Node, Ranked};
use crate::pool::{Pooled, own_pool};

#[repr(align(64))]
pub struct Wait {
    index: u32,
    /// The next free entry, or the thread's next job.
    pub(super) next: Link<Wait>,
    /// Only the holder of that line's lock changes it. `None` once the wait has been released.
    pub(super) line: AtomicLink<Line>,
    /// `None` if it has no identity, or that has stopped waiting.
    pub agent: Link<Agent>,
    pub state: Cell<State>,
    pub wants: Cell<Wants>,
    pub terms: Cell<Terms>,
    pub notice: Cell<Option<Notice>>,
    /// Its agent ended or left `block_on`, so nobody would collect a grant or let it lapse.
    pub(super) is_orphan: Cell<bool>,
    /// When it was made, granted or renewed.
    pub stamp: Cell<Stamp>,
    /// A waker other than its agent's own, until it is called.
    pub(super) waker: Cell<Option<Waker>>,
    /// The hold of its grant, or before that an unused one for it, so that serving a line needs no memory.
    pub(super) hold: Link<Hold>,
    node: Node<Wait>,
    siblings: Links<Wait>,
    pub(super) lapsing: Links<Wait>,
}

// SAFETY: the table in the module above gives each cell one thread at a time, and a waker is `Send`.
unsafe impl Sync for Wait {}
// User code never runs while a cell is half changed.
impl std::panic::RefUnwindSafe for Wait {}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// Among its line's waiters.
    Queued,
    /// A pending owner, whose foreign waker has yet to be called.
    Granting,
    /// A pending owner, since its stamp.
    Granted,
    /// Out of line until its next poll.
    Aside,
}

/// What a wait needs once it reaches the front, or is notified.
#[derive(Clone, Copy)]
pub enum Wants {
    /// So many of the line's permits.
    Permits(usize),
    /// Nothing more. The number is the policy's own.
    Notification(usize),
    /// To go on to this mutex, which counts it among its waits already.
    Mutex(&'static Line),
    /// To go on to a `PiMutex`, which the kernel hands over.
    ThreadLock(Sleeper),
    /// It is no future's, but a job of one thread.
    Job(Job),
}

/// What a thread has to do once it holds no lock.
#[derive(Clone, Copy)]
pub enum Job {
    /// Call the waker, and then let this grant be one that can lapse.
    Wake(Option<&'static Wait>),
    DropWaker,
    /// Serve the next batch of this line, in the mode in which the last was served.
    Serve {
        line: &'static Line,
        is_exclusive: bool,
    },
}

/// For how long a wait lends its agent's priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Terms {
    /// Until it ends.
    Lasting,
    /// Until its agent ends a poll without renewing it. For what cannot see that it has been cancelled.
    Renewable,
    /// Not at all, or no longer.
    Nothing,
}

/// How a wait was notified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
    /// It alone.
    One,
    /// It alone, as the last of the highest.
    Last,
    /// With all who waited then.
    All,
}

impl Wait {
    #[inline]
    pub fn line(&self) -> Option<&'static Line> {
        self.line.load(Acquire)
    }

    #[inline]
    pub fn is_pending_owner(&self) -> bool {
        matches!(self.state.get(), State::Granting | State::Granted)
    }

    #[inline]
    pub(super) fn permits(&self) -> usize {
        match self.wants.get() {
            Wants::Permits(count) => count,
            _ => unreachable!("the wait is for permits"),
        }
    }
}

/// An agent's waits, or its listeners.
pub struct Siblings;
/// An agent's waits that can lapse.
pub struct Lapsing;

impl Role for Siblings {
    type Entry = Wait;
    #[inline]
    fn links(wait: &Wait) -> &Links<Wait> {
        &wait.siblings
    }
}

impl Role for Lapsing {
    type Entry = Wait;
    #[inline]
    fn links(wait: &Wait) -> &Links<Wait> {
        &wait.lapsing
    }
}

impl Ranked for Wait {
    #[inline]
    fn node(&self) -> &Node<Self> {
        &self.node
    }
}

impl Pooled for Wait {
    own_pool!(Wait);

    fn new(index: u32) -> Self {
        Self {
            index,
            next: Cell::new(None),
            line: AtomicLink::none(),
            agent: Cell::new(None),
            state: Cell::new(State::Aside),
            wants: Cell::new(Wants::Notification(0)),
            terms: Cell::new(Terms::Lasting),
            notice: Cell::new(None),
            is_orphan: Cell::new(false),
            stamp: Cell::new(0),
            waker: Cell::new(None),
            hold: Cell::new(None),
            node: Node::new(),
            siblings: Links::new(),
            lapsing: Links::new(),
        }
    }

    #[inline]
    fn index(&self) -> u32 {
        self.index
    }

    #[inline]
    fn next_free(&self) -> &Link<Self> {
        &self.next
    }
}
