//! How the graph names a line to a person, and what it reports to a scheduler.

use std::fmt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::id::AgentId;

static OBSERVERS: AtomicUsize = AtomicUsize::new(0);

/// What those in a line wait for. It changes nothing but what diagnostics say.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// A lock, or room in a channel. Each owner keeps the waiters out.
    Lock,
    /// Permits of a semaphore, which any owner may give back.
    Permit,
    /// A notification.
    Notification,
    /// A notification, and then a mutex.
    Condvar,
    /// A message, which any owner may send.
    Message,
    /// The owner's answer.
    Reply,
    /// The owner's end.
    Join,
    /// The owner's progress: it runs on this thread, or polls this future.
    Progress,
    /// The return of a waker that the owner, a thread, is calling.
    Wake,
    /// A timer, a socket or the like.
    Event,
}

/// Identifies a lock for a person.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LockLabel {
    /// Where the lock was when it became contended. Only a number: the lock may have moved since.
    pub address: usize,
    /// The name that it was given.
    pub name: Option<&'static str>,
}

impl LockLabel {
    pub(crate) const NONE: Self = Self {
        address: 0,
        name: None,
    };

    /// `None` for what is no lock, such as a join.
    pub(crate) fn known(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }

    #[inline]
    pub(crate) fn of<T>(lock: &T, name: Option<&'static str>) -> Self {
        Self {
            address: std::ptr::from_ref(lock).addr(),
            name,
        }
    }
}

impl fmt::Display for LockLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name {
            Some(name) => write!(f, "{name:?}"),
            None => write!(f, "at {:#x}", self.address),
        }
    }
}

/// Something that happened between a task and a contended lock.
#[derive(Clone, Copy, Debug)]
pub struct LockEvent {
    /// What happened.
    pub kind: LockEventKind,
    /// To which lock, condvar or channel.
    pub lock: LockLabel,
    /// What its waiters wait for.
    pub awaited: Kind,
    /// One of those who own it now, or are pending owners.
    pub owner: AgentId,
}

/// What happened to the task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockEventKind {
    /// It joined the line.
    Wait,
    /// It began to wait for a notification.
    Sleep,
    /// It became a pending owner.
    Grant,
    /// It became an owner.
    Acquire,
    /// It let go while others waited.
    Release,
    /// A higher task took its grant. It is back in line.
    Stolen,
    /// It did not collect its grant.
    Lapse,
    /// It stopped waiting.
    Cancel,
    /// It was notified, and waits for nothing more.
    Notify,
    /// It is an owner, and the waiters lend it more than they did.
    Inherit,
}

impl LockEventKind {
    /// Steals are always counted, and they are rare.
    #[inline]
    pub(crate) fn is_observed(self) -> bool {
        self == Self::Stolen || OBSERVERS.load(Relaxed) != 0
    }
}

/// While one exists, schedulers are told of every [`LockEvent`], not just of steals.
#[derive(Debug)]
pub struct Observer(());

impl Default for Observer {
    fn default() -> Self {
        OBSERVERS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for Observer {
    fn drop(&mut self) {
        OBSERVERS.fetch_sub(1, Relaxed);
    }
}
