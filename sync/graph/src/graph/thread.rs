//! Threads as agents.

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::Waker;
use std::time::Duration;

use async_pi_kernel::collections::records::{Record, Records};
use async_pi_kernel::shim::thread_local;
use async_pi_kernel::{Parker, Priority, Thread, Tid};

use super::access::Graph;
use super::agent::{Agent, Schedule};
use super::hold::Owner;
use super::line::Line;
use super::wait::Wait;
use crate::id::AgentId;
use crate::link::{AtomicLink, Link};

static THREADS: Records<ThreadAgent> = Records::new();

thread_local! {
    static CURRENT: Link<ThreadAgent> = const { Cell::new(None) };
}

/// A thread that has used a lock. The record is reused after the thread exits.
#[repr(C)]
pub struct ThreadAgent {
    /// First, so that the two have one address.
    agent: Agent,
    thread: AtomicLink<Thread>,
    /// Where it sleeps in a `PiCondvar`. The thread's own parker may be in use by `block_on`.
    pub(super) parker: Parker,
    /// Its wait for a `PiMutex`. Only for exclusive mode.
    pub(super) blocked_in: Link<Wait>,
    /// When it began to ask the kernel for that, on the monotonic clock. Only for exclusive mode.
    pub(super) asking_since: Cell<Option<Duration>>,
    /// The line of the agents for which it is calling a waker. Only for the thread itself.
    pub(super) wakes: Link<Line>,
}

// SAFETY: each cell says who may touch it.
unsafe impl Sync for ThreadAgent {}

impl Record for ThreadAgent {
    const UNUSED: Self = Self {
        agent: Agent::vacant(0),
        thread: AtomicLink::none(),
        parker: Parker::new(),
        blocked_in: Cell::new(None),
        asking_since: Cell::new(None),
        wakes: Cell::new(None),
    };
}

impl ThreadAgent {
    /// The calling thread.
    #[inline]
    pub(crate) fn current() -> &'static Self {
        CURRENT.with(Cell::get).unwrap_or_else(Self::register)
    }

    #[cold]
    fn register() -> &'static Self {
        fn locate(agent: &Agent) -> NonNull<dyn Schedule> {
            NonNull::from(ThreadAgent::at(agent.id().index()).expect("records stay"))
        }
        let thread = Thread::current();
        let (index, this) = THREADS.claim();
        this.thread.store(Some(thread), Release);
        this.agent
            .number
            .store(AgentId::low_bits(index, true), Relaxed);
        // SAFETY: the record is ours, and is static.
        unsafe { this.agent.occupy(Priority::MIN, 0, locate) };
        CURRENT.with(|current| current.set(Some(this)));
        this
    }

    #[inline]
    pub(super) fn at(index: u32) -> Option<&'static Self> {
        THREADS.get(index)
    }

    pub(crate) fn by_id(id: AgentId) -> Option<&'static Self> {
        Self::at(id.index()).filter(|thread| id.is_thread() && thread.agent.is(id))
    }

    pub(super) fn by_tid(tid: Tid) -> Option<&'static Self> {
        Self::all().find(|thread| thread.thread().tid() == Some(tid))
    }

    /// Every live thread that has used a lock.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        THREADS
            .claimed()
            .filter(|thread| thread.agent.is(thread.agent.id()))
    }

    /// Its identity and priorities.
    #[inline]
    pub fn agent(&self) -> &Agent {
        &self.agent
    }

    #[inline]
    pub(crate) fn thread(&self) -> &'static Thread {
        self.thread.load(Acquire).expect("the record has been used")
    }

    /// Reads its base from the kernel, which tells nobody of a change.
    pub(super) fn refresh_base(&'static self) {
        let base = self.thread().base();
        if base != self.agent.base() {
            self.agent.set_base(base);
        }
    }

    /// Takes out the calling thread, which is exiting.
    pub(crate) fn exit() {
        let Some(this) = CURRENT.with(Cell::get) else {
            return;
        };
        this.agent.end();
        if let Some(line) = this.wakes.take() {
            let hold = Graph::enter().lock(line).owners.first();
            drop(hold.map(Owner::from_hold));
        }
        CURRENT.with(Cell::take);
        THREADS.release(this);
    }

    /// Forgets every thread's edges, and every thread but the calling one. No other may exist.
    pub(super) fn reset_all() {
        let survivor = CURRENT.with(Cell::get);
        for this in THREADS.claimed() {
            this.agent.abandon_edges();
            this.blocked_in.set(None);
            this.asking_since.set(None);
            this.wakes.set(None);
            if !survivor.is_some_and(|survivor| ptr::eq(survivor, this)) {
                this.agent.withdraw();
                THREADS.release(this);
            }
        }
    }
}

impl Schedule for ThreadAgent {
    fn wake(&self) -> Option<Waker> {
        self.thread().parker().unpark();
        None
    }

    /// A thread can change its own level unseen, so this is given all that it is lent, even below its base.
    fn reprioritize(&self, lent: Priority) {
        self.thread().boost(lent);
    }

    fn describe(&self) -> String {
        self.thread().describe()
    }
}

impl std::fmt::Debug for ThreadAgent {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.agent.fmt(f)
    }
}
