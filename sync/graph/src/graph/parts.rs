//! What the graph is made of.

use std::task::Waker;

use super::arena::{AtomicKey, Key};
use super::inspect::LockLabel;
use super::thread_lock::Sleeper;
use super::walk::Walk;
use crate::agent::registry::Registered;
use crate::agent::{Agent, AgentId, Schedule};
use crate::plist::{Links, Plist, Role, Ticket};
use crate::thread::Thread;
use async_pi_kernel::Priority;
use async_pi_kernel::collections::list::{List, Listed, Neighbours};

pub type NodeKey = Key<Node>;
pub type RecordKey = Key<Record>;
pub type WaitKey = Key<Wait>;

/// Tells an entry from a later one under the same key.
pub type Serial = u64;

/// An agent that has been contended. The node stays until the agent ends.
pub struct Node {
    pub(super) subject: Subject,
    pub(super) id: AgentId,
    pub(super) base: Priority,
    pub(super) effective: Priority,
    /// What its scheduler was last told; for a thread, what the kernel was.
    pub(super) announced: Priority,
    /// A thread that was handed a `PiMutex` while others waited, and still has boosters. Linux does not
    /// keep such an owner's inheritance right as levels change, so the graph boosts it for those too.
    pub(super) handed_over: bool,
    pub(super) boosters: Plist<AsBooster>,
    /// Its own waits, but for those in the next two lists.
    pub(super) waits: List<WaitKey>,
    /// Its grants that can lapse, oldest first.
    pub(super) grants: List<WaitKey>,
    pub(super) listeners: List<WaitKey>,
    /// The ticket of its latest grant.
    pub(super) last_grant: Ticket,
    /// An entry for its next wait, since a side region can neither insert one nor remove one.
    pub(super) spare_wait: Option<WaitKey>,
    pub(super) walk: Walk,
}

impl Node {
    /// The higher of its base and its top booster.
    #[inline]
    pub(super) fn support(&self) -> Priority {
        self.boosters
            .top()
            .map_or(self.base, |top| top.max(self.base))
    }

    /// Whether it has no wait that could lend, other than `key`.
    #[inline]
    pub(super) fn waits_only_for(&self, key: Option<WaitKey>) -> bool {
        self.waits.has_only(key) && self.grants.has_only(key)
    }
}

#[derive(Clone)]
pub enum Subject {
    Task(Registered<dyn Schedule>),
    Thread(&'static Thread),
}

impl Subject {
    pub fn agent(&self) -> &Agent {
        match self {
            Self::Task(task) => task.agent(),
            Self::Thread(thread) => thread.agent(),
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Task(task) => task.describe(),
            Self::Thread(thread) => thread.describe(),
        }
    }
}

/// A lock or a condvar that somebody waits for.
pub struct Record {
    pub(super) kind: Kind,
    pub(super) label: LockLabel,
    pub(super) line: Plist<InLine>,
    pub(super) last_ticket: Ticket,
    pub(super) owner: Owner,
    /// The wait that stands for this line among the boosters of a node.
    pub(super) entered: Option<(WaitKey, NodeKey)>,
    /// The waits that will need this mutex, in its line or not. At 0 its word takes over again.
    pub(super) users: u32,
    pub(super) owner_died: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    AsyncMutex,
    /// A `PiMutex`. The kernel hands it on and boosts its owner; the record only follows.
    ThreadLock,
    Condvar {
        serial: Serial,
        /// The mutex, if all its waiters came with the same one and none is orphaned.
        mutex: Option<RecordKey>,
    },
}

impl Record {
    pub(super) fn new(kind: Kind, label: LockLabel) -> Self {
        Self {
            kind,
            label,
            line: Plist::EMPTY,
            last_ticket: 0,
            owner: Owner::Nobody,
            entered: None,
            users: 0,
            owner_died: false,
        }
    }

    /// A place at the back of its line.
    #[inline]
    pub(super) fn ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        self.last_ticket
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    Nobody,
    /// The key is a hint: the node may have ended, or not exist yet.
    Holder(AgentId, Option<NodeKey>),
    /// Granted, and not yet collected.
    Pending(WaitKey),
}

/// One future, or one blocked call, that waits for something.
pub struct Wait {
    pub(super) serial: Serial,
    pub(super) node: Option<NodeKey>,
    pub(super) priority: Priority,
    pub(super) place: Place,
    pub(super) wants: Wants,
    /// A waker other than its agent's own, until it is called.
    pub(super) waker: Option<Waker>,
    /// Its agent ended or left `block_on`, so nobody would collect a grant or let it lapse.
    pub(super) orphaned: bool,
    pub(super) notice: Notice,
    pub(super) in_line: Links<WaitKey>,
    pub(super) as_booster: Links<WaitKey>,
    pub(super) siblings: Neighbours<WaitKey>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// In the line of a lock. From [`Graph::place`](super::Graph::place), also in that of a condvar.
    Line(RecordKey),
    /// In the line of the condvar whose record has this serial. Once that record is gone, in the line of
    /// its mutex: a broadcast can move a whole line without visiting its waits.
    Condvar(RecordKey, Serial),
    /// The pending owner, whose foreign waker has yet to be called.
    Granting,
    /// The pending owner, since this ticket of its node.
    Granted(Ticket),
    /// Out of line until its next poll.
    Lapsed,
    /// Among the boosters of a node.
    Tied(NodeKey, Tie),
    /// Keeps a foreign waker for a timer, a socket or a channel.
    Listening,
    /// Waits for nothing; its holder has yet to remove it.
    Idle,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tie {
    /// Awaits the node's end.
    Join,
    /// The same, without lending.
    Watch,
    /// Cannot go on until the node does: a thread and the task that it runs, or a future under
    /// `with_priority` and the task that polls it.
    Loan,
    /// The node is a thread that is calling this agent's foreign waker.
    Courier,
}

/// What a wait needs once it reaches the front.
#[derive(Clone, Copy)]
pub(super) enum Wants {
    Nothing,
    Mutex(RecordKey),
    ThreadLock(Sleeper),
    /// To be called, as an errand; and then to complete the grant of the wait with this serial.
    Call {
        grant: Option<(WaitKey, Serial)>,
        next: Option<WaitKey>,
    },
}

/// How a wait left its condvar.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Notice {
    None,
    One,
    All,
}

pub(super) struct InLine;
pub(super) struct AsBooster;

impl Role for InLine {
    type Entry = Wait;
    type Key = WaitKey;
    fn links(wait: &Wait) -> &Links<WaitKey> {
        &wait.in_line
    }
    fn links_mut(wait: &mut Wait) -> &mut Links<WaitKey> {
        &mut wait.in_line
    }
}

impl Role for AsBooster {
    type Entry = Wait;
    type Key = WaitKey;
    fn links(wait: &Wait) -> &Links<WaitKey> {
        &wait.as_booster
    }
    fn links_mut(wait: &mut Wait) -> &mut Links<WaitKey> {
        &mut wait.as_booster
    }
}

impl Listed<WaitKey> for Wait {
    #[inline]
    fn neighbours(&mut self) -> &mut Neighbours<WaitKey> {
        &mut self.siblings
    }
}

/// Where a lock keeps the key of its record. Only the holder of the main lock writes it.
pub type RecordName = AtomicKey<Record>;
