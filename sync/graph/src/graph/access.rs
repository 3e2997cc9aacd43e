//! The graph's locks. The module above says what each guards.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use async_pi_kernel::shim::thread_local;
use async_pi_kernel::{RawLock, Tid, tid};

use super::agent::{Agent, Schedule};
use super::deferred;
use super::line::{Line, Reported};
use crate::event::{Kind, LockEvent, LockEventKind, LockLabel};
use crate::link::same;
use crate::list::List;
use crate::plist::{Plist, Ranked};
use crate::pool::Pooled;

/// More let more cores wait at once, and make each change of priority dearer.
const STRIPES: usize = if cfg!(loom) { 2 } else { 8 };

#[repr(align(128))]
struct Stripe {
    lock: RawLock,
    reported: List<Reported>,
}

/// What only exclusive mode may touch.
pub(super) struct Exclusive {
    /// The unsettled lines, by [rank](Line::rank).
    pub queue: Plist<Line>,
    pub searches: Cell<u64>,
}

struct Shared {
    stripes: [Stripe; STRIPES],
    exclusive: Exclusive,
}

// SAFETY: the table in the module above gives each cell one thread at a time.
unsafe impl Sync for Shared {}

static SHARED: Shared = Shared {
    stripes: [const {
        Stripe {
            lock: RawLock::new(),
            reported: List::new(),
        }
    }; STRIPES],
    exclusive: Exclusive {
        queue: Plist::new(),
        searches: Cell::new(0),
    },
};

thread_local! {
    static OWN_STRIPE: Cell<Option<&'static Stripe>> = const { Cell::new(None) };
}

#[inline]
fn own_stripe() -> &'static Stripe {
    #[cold]
    fn assign() -> &'static Stripe {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        // Each execution of a model has to repeat the last one's steps.
        let number = if cfg!(loom) {
            tid() as usize
        } else {
            NEXT.fetch_add(1, Relaxed)
        };
        let stripe = &SHARED.stripes[number % STRIPES];
        OWN_STRIPE.with(|own| own.set(Some(stripe)));
        stripe
    }
    OWN_STRIPE.with(Cell::get).unwrap_or_else(assign)
}

/// The calling thread is inside the graph, until this is dropped. That settles what it has changed, and
/// does its [jobs](deferred). No user code may run meanwhile.
pub struct Graph {
    /// `None` in exclusive mode.
    stripe: Cell<Option<&'static Stripe>>,
    tid: Tid,
}

impl Graph {
    #[inline]
    pub fn enter() -> Self {
        let (stripe, tid) = (own_stripe(), tid());
        stripe.lock.lock_as(tid);
        Self {
            stripe: Cell::new(Some(stripe)),
            tid,
        }
    }

    pub fn exclusive() -> Self {
        Self::lock_all();
        Self {
            stripe: Cell::new(None),
            tid: tid(),
        }
    }

    fn lock_all() {
        SHARED.stripes.iter().for_each(|stripe| stripe.lock.lock());
    }

    #[inline]
    pub(super) fn is_exclusive(&self) -> bool {
        self.stripe.get().is_none()
    }

    pub(super) fn exclusive_state(&self) -> &Exclusive {
        assert!(self.is_exclusive());
        &SHARED.exclusive
    }

    /// Locks the line that `name` gives, if any, and checks that it still does. If a real-time agent waits
    /// there, it goes over to exclusive mode, so the caller must have no other line locked.
    #[inline]
    pub fn find(&self, name: impl Fn() -> Option<&'static Line>) -> Option<Locked<'_>> {
        loop {
            let line = name().filter(|line| line.is_current())?;
            if let Some(stripe) = self.stripe.get() {
                line.lock.lock_as(self.tid);
                let is_named = same(name(), Some(line));
                if !is_named || line.is_realtime() {
                    line.lock.unlock(self.tid);
                    if is_named {
                        self.upgrade(stripe);
                    }
                    continue;
                }
            }
            return Some(Locked { graph: self, line });
        }
    }

    #[cold]
    fn upgrade(&self, stripe: &Stripe) {
        stripe.lock.unlock(self.tid);
        Self::lock_all();
        self.stripe.set(None);
    }

    /// Locks a line that the caller keeps in use.
    #[inline]
    pub fn lock(&self, line: &'static Line) -> Locked<'_> {
        if !self.is_exclusive() {
            line.lock.lock_as(self.tid);
        }
        Locked { graph: self, line }
    }

    /// A new line, which is freed again as soon as it is unlocked with nothing to keep it.
    #[inline]
    pub fn new_line(&self, kind: Kind, label: LockLabel) -> Locked<'_> {
        let line = self.lock(Line::take());
        line.kind.set(Some(kind));
        line.label.set(label);
        line.permits.set(0);
        line.owner_died.set(false);
        line
    }

    #[inline]
    pub(super) fn lock_agent<'a>(&self, agent: &'a Agent) -> Option<AgentLock<'a>> {
        (!self.is_exclusive()).then(|| {
            agent.lock.lock_as(self.tid);
            AgentLock(agent, self.tid)
        })
    }

    /// Queues the lines that operations in any stripe have left unsettled.
    pub(super) fn gather_reports(&self) {
        for stripe in &SHARED.stripes {
            while let Some(line) = stripe.reported.first() {
                stripe.reported.remove(line);
                line.is_reported.set(false);
                line.drop_reference();
                match line.is_settled() {
                    // Unlocking frees it, if the report was all that kept it.
                    true => drop(self.lock(line)),
                    false => self.enqueue(line),
                }
            }
        }
    }

    fn enqueue(&self, line: &'static Line) {
        let (queue, (priority, turn)) = (&self.exclusive_state().queue, line.rank());
        if !line.is_queued.replace(true) {
            line.add_reference();
            line.node().priority.set(priority);
            line.node().ticket.set(turn);
            queue.insert(line);
        } else if (priority, turn) != (line.priority(), line.node().ticket.get()) {
            queue.reinsert(line, priority, turn);
        }
    }
}

impl Drop for Graph {
    #[inline]
    fn drop(&mut self) {
        match self.stripe.get() {
            Some(stripe) => stripe.lock.unlock(self.tid),
            None => self.leave_exclusive(),
        }
        deferred::finish();
    }
}

impl Graph {
    #[inline(never)]
    fn leave_exclusive(&self) {
        self.settle_batch();
        // The first goes last, since every other exclusive caller waits for that one.
        SHARED
            .stripes
            .iter()
            .rev()
            .for_each(|stripe| stripe.lock.unlock(self.tid));
    }
}

pub(super) struct AgentLock<'a>(&'a Agent, Tid);

impl Drop for AgentLock<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.lock.unlock(self.1);
    }
}

/// A line that the caller may touch. Unlocking it has it settled or freed, if it needs that.
pub struct Locked<'a> {
    pub graph: &'a Graph,
    pub line: &'static Line,
}

impl Locked<'_> {
    /// Calls the scheduler of an agent that has a wait or a hold in this line.
    #[inline]
    pub(super) fn schedule<R>(&self, agent: &Agent, call: impl FnOnce(&dyn Schedule) -> R) -> R {
        // SAFETY: to end, the agent would have to lock this line.
        call(unsafe { agent.occupant().as_ref() })
    }

    /// Has such an agent polled.
    #[inline]
    pub(super) fn wake_agent(&self, agent: &Agent) -> Option<Waker> {
        self.schedule(agent, |schedule| schedule.wake())
    }

    /// Tells the scheduler of such an agent what happened.
    #[inline]
    pub fn observe(&self, agent: Option<&Agent>, kind: LockEventKind) {
        if kind.is_observed()
            && let (Some(agent), Some(awaited)) = (agent, self.kind.get())
            && !matches!(
                awaited,
                Kind::Join | Kind::Progress | Kind::Wake | Kind::Event
            )
        {
            let event = LockEvent {
                kind,
                lock: self.label.get(),
                awaited,
                owner: self.owner(),
            };
            self.schedule(agent, |schedule| schedule.observe(event));
        }
    }

    /// Has the calling thread settle the line before its call returns, unless another thread does so first.
    #[cold]
    fn demand_settling(&self) {
        if self.is_settled() {
            return deferred::settle_down_to(self.lent.get());
        }
        deferred::settle_down_to(self.last_rank());
        match self.graph.stripe.get() {
            None => self.graph.enqueue(self.line),
            Some(_) if self.is_reported.replace(true) => {}
            Some(stripe) => {
                self.add_reference();
                stripe.reported.push_back(self.line);
            }
        }
    }
}

impl Deref for Locked<'_> {
    type Target = Line;

    #[inline]
    fn deref(&self) -> &Line {
        self.line
    }
}

impl Drop for Locked<'_> {
    #[inline]
    fn drop(&mut self) {
        // A real-time boost may have passed this line, and been left half-way by a preempted thread.
        if !self.is_settled() || self.lent.get().is_realtime() {
            self.demand_settling();
        }
        let is_freed = self.is_unused() && self.kind.take().is_some();
        if !self.graph.is_exclusive() {
            self.lock.unlock(self.graph.tid);
        }
        if is_freed {
            self.line.give_back();
        }
    }
}

/// # Safety
///
/// No other thread may exist, and the caller must not be inside the graph.
pub(super) unsafe fn reset() {
    for stripe in &SHARED.stripes {
        stripe.lock.word().store(0, Relaxed);
        stripe.reported.abandon();
    }
    SHARED.exclusive.queue.abandon();
}
