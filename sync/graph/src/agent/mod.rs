//! Agents: whatever has a priority and can own a lock or wait for one. Tasks, threads and futures
//! under `with_priority` are agents.

pub mod current;
pub mod registry;

use std::any::Any;
use std::fmt;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::Waker;

use crate::graph::{self, AtomicKey, LockEvent, Node, NodeKey};
use crate::plist::Ticket;
use async_pi_kernel::contain;
use async_pi_kernel::shim::{AtomicU8, AtomicU64};
use async_pi_kernel::{Priority, Rank};

/// Names an agent without keeping it alive, so that locking needs no reference count.
///
/// | Bits  | Field                                                      |
/// |-------|------------------------------------------------------------|
/// | 63–32 | serial, which tells the users of one index apart; never 0  |
/// | 31–3  | index in the registry, or in the table of threads          |
/// | 2     | set for a thread                                           |
/// | 1–0   | zero, for the flags of a mutex's word                      |
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AgentId(u64);

impl AgentId {
    const THREAD: u64 = 4;
    const INDEX_BITS: u32 = 29;

    /// Nobody that we know: a future on another executor, or an agent that has ended.
    pub const ANONYMOUS: Self = Self(Self::THREAD);

    #[inline]
    fn task(index: u32, serial: u32) -> Self {
        assert!(
            index < 1 << Self::INDEX_BITS,
            "async-pi cannot keep more than 2^29 tasks at once"
        );
        Self(u64::from(serial.max(1)) << 32 | u64::from(index) << 3)
    }

    pub fn thread(index: u32, serial: u32) -> Self {
        Self(Self::task(index, serial).0 | Self::THREAD)
    }

    pub fn is_thread(self) -> bool {
        self.0 & Self::THREAD != 0 && self != Self::ANONYMOUS
    }

    pub fn index(self) -> u32 {
        self.0 as u32 >> 3
    }

    fn serial(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline]
    pub fn bits(self) -> u64 {
        self.0
    }

    #[inline]
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }
}

impl fmt::Display for AgentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.is_thread() { "t" } else { "" };
        write!(f, "{kind}{}.{}", self.index(), self.serial())
    }
}

/// What the graph publishes about an agent. Anyone may read it; once the agent is registered, only
/// the graph writes, under the lock of the agent's node.
#[derive(Debug)]
pub struct Agent {
    id: AtomicU64,
    /// The ticket of its latest uncollected grant that can lapse, or 0.
    latest_grant: AtomicU64,
    node: AtomicKey<Node>,
    base: AtomicU8,
    effective: AtomicU8,
}

impl Agent {
    /// An agent that is not registered yet.
    #[inline]
    pub fn new(base: Priority) -> Self {
        let agent = Self::unused();
        agent.publish(base, base);
        agent
    }

    #[inline]
    pub const fn unused() -> Self {
        Self {
            id: AtomicU64::new(AgentId::ANONYMOUS.0),
            latest_grant: AtomicU64::new(0),
            node: AtomicKey::none(),
            base: AtomicU8::new(0),
            effective: AtomicU8::new(0),
        }
    }

    /// Its name in the graph.
    #[inline]
    pub fn id(&self) -> AgentId {
        AgentId(self.id.load(Acquire))
    }

    /// Its priority without boosts.
    #[inline]
    pub fn base(&self) -> Priority {
        Priority::from_rank(self.base.load(Acquire))
    }

    /// Its priority with boosts.
    #[inline]
    pub fn effective(&self) -> Priority {
        Priority::from_rank(self.effective.load(Acquire))
    }

    /// Changes its base, and every priority that follows from that.
    pub fn set_base(&self, base: Priority) {
        graph::with_room(|graph| graph.set_base(self, base));
    }

    /// Wakes the timers and I/O that it awaits through a combinator's waker, so that they are polled
    /// again and can move to another lane. Call it on the thread that is about to poll the agent.
    pub fn wake_listeners(&self) {
        if self.node().is_some() {
            while let Some(waker) = graph::with(|graph| graph.take_listener(self)) {
                contain(|| waker.wake());
            }
        }
    }

    #[inline]
    pub fn set_id(&self, id: AgentId) {
        self.id.store(id.0, Release);
    }

    #[inline]
    pub fn publish(&self, base: Priority, effective: Priority) {
        self.base.store(base.rank(), Release);
        self.effective.store(effective.rank(), Release);
    }

    #[inline]
    pub fn node(&self) -> Option<NodeKey> {
        self.node.get()
    }

    pub fn set_node(&self, node: Option<NodeKey>) {
        self.node.set(node);
    }

    /// The ticket of its latest uncollected grant.
    #[inline]
    pub fn latest_grant(&self) -> Option<Ticket> {
        Some(self.latest_grant.load(Relaxed)).filter(|&ticket| ticket != 0)
    }

    pub fn set_latest_grant(&self, ticket: Option<Ticket>) {
        self.latest_grant.store(ticket.unwrap_or(0), Relaxed);
    }
}

/// How the graph reaches a scheduler.
///
/// All but [`describe`](Self::describe) run under a lock of the graph, and never two at once for one task. They may take a scheduler's
/// internal locks, and must not run user code, allocate, or call back into the graph.
pub trait Schedule: Any + Send + Sync {
    /// The task's identity and priorities.
    fn agent(&self) -> &Agent;

    /// Has the task polled. If that takes another executor's waker, returns it for the graph to call
    /// after unlocking. A task that is polled through [`poll_as`](current::poll_as) must return none.
    fn wake(&self) -> Option<Waker>;

    /// Moves the task, or its thread, to a new effective priority.
    fn reprioritize(&self, effective: Priority);

    /// The task's thread is about to sleep in the kernel, on a `PiMutex` or a `PiCondvar`.
    fn blocks(&self) {}

    /// Tells what happened between the task and a lock.
    fn observe(&self, _event: LockEvent) {}

    /// Names the task for a person.
    fn describe(&self) -> String;
}
