//! The contended half of the async mutex: waiting in line, grants, stealing and lapsing.
//!
//! ```text
//!             unlock                poll
//!   Line ───────────────▶ Granted ────────▶ owner
//!    ▲ ◀─────────────────    │
//!    │      stolen           │ its task ended a poll without collecting
//!    └──────── Lapsed ◀──────┘
//!       poll
//! ```

use std::mem;
use std::ops::ControlFlow::{self, Break, Continue};
use std::task::Waker;

use super::inspect::LockEventKind as Event;
use super::parts::{Kind, NodeKey, Owner, Place, Record, RecordKey, WaitKey, Wants};
use super::{BATCH, Graph};
use crate::agent::current::{self, Mode};
use crate::agent::{Agent, AgentId};
use crate::plist::Ticket;
use crate::raw_mutex::{Hold, RawMutex, Word};
use async_pi_kernel::Priority;
use async_pi_kernel::contain;

/// Whoever asks for a lock, and how to wake them. Declare it before locking the graph, so that it is
/// dropped after: an operation may leave wakers in it.
pub struct Waiter {
    pub(super) id: AgentId,
    pub(super) node: Option<NodeKey>,
    /// `None` if waking the agent is enough.
    pub(super) waker: Option<Waker>,
    /// The waker of a poll that ended the wait.
    pub(super) unused: Option<Waker>,
}

impl Waiter {
    /// The current agent, in a poll with this waker.
    #[inline]
    pub fn polling(waker: &Waker) -> Self {
        Self::new(
            current::id(),
            (!current::wakes_agent(waker)).then(|| waker.clone()),
        )
    }

    /// Whether it is one of our tasks, polled with its own waker. Waking that is never an errand.
    #[inline]
    pub(super) fn is_plain_task(&self) -> bool {
        self.waker.is_none() && !self.id.is_thread() && current::mode() == Mode::Polling
    }

    /// The current agent or thread, in a call that does not await.
    pub fn calling() -> Self {
        Self::new(current::id_or_thread(), None)
    }

    #[inline]
    fn new(id: AgentId, waker: Option<Waker>) -> Self {
        current::refresh(id);
        let node = if id == AgentId::ANONYMOUS {
            None
        } else {
            current::with_agent(Agent::node)
        };
        Self {
            id,
            node,
            waker,
            unused: None,
        }
    }
}

impl Drop for Waiter {
    /// By now the caller may have the lock but no guard, so a panic must not get out.
    #[inline]
    fn drop(&mut self) {
        if self.waker.is_some() || self.unused.is_some() {
            [self.waker.take(), self.unused.take()]
                .into_iter()
                .for_each(|waker| contain(|| drop(waker)));
        }
    }
}

impl Graph {
    #[inline(always)]
    pub(super) fn node_of_waiter(&mut self, waiter: &Waiter) -> Option<NodeKey> {
        waiter.node.or_else(|| self.node_of(waiter.id))
    }

    /// Makes a wait the waiter's, with the waker of this poll.
    #[inline(always)]
    pub(super) fn renew(&mut self, key: WaitKey, waiter: &mut Waiter) -> Option<NodeKey> {
        let node = self.node_of_waiter(waiter);
        let wait = &mut self.waits[key];
        mem::swap(&mut wait.waker, &mut waiter.waker);
        wait.orphaned = false;
        if wait.node != node {
            self.set_node(key, node);
        }
        node
    }

    /// The record of a mutex, made if its word names none. From here on the word does not change
    /// outside the lock.
    #[inline(always)]
    pub(super) fn inflate(&mut self, mutex: &RawMutex) -> RecordKey {
        if let Word::Recorded(record) = mutex.word() {
            return record;
        }
        let key = self
            .records
            .insert(Record::new(Kind::AsyncMutex, mutex.label()));
        // A swap, where a compare-and-swap could keep losing to the fast paths.
        match mutex.replace_word(Word::Recorded(key)) {
            Word::Free { owner_died } => self.records[key].owner_died = owner_died,
            Word::Owned(id) => self.records[key].owner = Owner::Holder(id, None),
            Word::Recorded(_) => unreachable!("only the holder of the main lock names a record"),
        }
        key
    }

    /// Gives a mutex that nobody waits for back to its fast paths.
    #[inline(always)]
    pub(super) fn deflate(&mut self, mutex: &RawMutex, key: RecordKey) {
        if self.records[key].users == 0 {
            let record = self.records.remove(key);
            mutex.set_word(match record.owner {
                Owner::Holder(id, _) => Word::Owned(id),
                _ => Word::Free {
                    owner_died: record.owner_died,
                },
            });
        }
    }

    /// One poll of a lock future, whose wait is kept in `slot`.
    pub fn acquire(
        &mut self,
        mutex: &RawMutex,
        slot: &mut Option<WaitKey>,
        waiter: &mut Waiter,
    ) -> Option<Hold> {
        let Some(key) = *slot else {
            let record = self.inflate(mutex);
            let node = self.node_of_waiter(waiter);
            if self.is_open_to(record, self.effective(node)) {
                return self.try_acquire(mutex, waiter);
            }
            let key = *slot.insert(self.add_wait(node, Wants::Mutex(record), waiter.waker.take()));
            let ticket = self.records[record].ticket();
            self.join_line(key, record, ticket);
            self.observe(|_| node, Event::Wait, record);
            return None;
        };
        let node = self.renew(key, waiter);
        let record = self.mutex_of(key);
        match self.waits[key].place {
            // The line boosts this node already.
            Place::Granting | Place::Granted(_) => {
                self.records[record].owner = Owner::Holder(waiter.id, node)
            }
            Place::Lapsed if self.is_open_to(record, self.effective(node)) => {
                self.seize(record, waiter.id, node)
            }
            Place::Lapsed => {
                self.return_to_line(key, record);
                self.observe(|_| node, Event::Wait, record);
                return None;
            }
            _ => return None,
        }
        *slot = None;
        waiter.unused = self.remove_wait(key);
        Some(self.hold(mutex, record, waiter.id, node))
    }

    /// Takes a mutex if that needs no waiting.
    pub fn try_acquire(&mut self, mutex: &RawMutex, waiter: &Waiter) -> Option<Hold> {
        let record = self.inflate(mutex);
        let node = self.node_of_waiter(waiter);
        if !self.is_open_to(record, self.effective(node)) {
            self.deflate(mutex, record);
            return None;
        }
        self.seize(record, waiter.id, node);
        Some(self.hold(mutex, record, waiter.id, node))
    }

    /// Whether a newcomer may have the lock now: it is free, or can be stolen.
    #[inline(always)]
    pub(super) fn is_open_to(&self, record: RecordKey, priority: Priority) -> bool {
        let record = &self.records[record];
        match record.owner {
            Owner::Nobody => true,
            Owner::Holder(..) => false,
            // An anonymous pending owner does not inherit, so the line can be above it.
            Owner::Pending(pending) => {
                priority > self.waits[pending].priority && Some(priority) > record.line.top()
            }
        }
    }

    /// Takes a lock that [`is_open_to`](Self::is_open_to) the taker.
    fn seize(&mut self, record: RecordKey, id: AgentId, node: Option<NodeKey>) {
        let owner = self.records[record].owner;
        self.set_holder(record, id, node);
        if let Owner::Pending(loser) = owner {
            self.rob(loser, record);
        }
    }

    /// Sends a wait that is no longer the pending owner back to its place.
    pub(super) fn rob(&mut self, loser: WaitKey, record: RecordKey) {
        self.return_to_line(loser, record);
        self.observe(|graph| graph.waits[loser].node, Event::Stolen, record);
    }

    /// Puts a wait in line under the ticket that it has.
    pub(super) fn return_to_line(&mut self, key: WaitKey, record: RecordKey) {
        self.join_line(key, record, self.waits[key].in_line.ticket());
    }

    pub(super) fn set_holder(&mut self, record: RecordKey, id: AgentId, node: Option<NodeKey>) {
        self.records[record].owner = Owner::Holder(id, node);
        self.follow_line(record);
    }

    #[inline(always)]
    fn hold(
        &mut self,
        mutex: &RawMutex,
        record: RecordKey,
        id: AgentId,
        node: Option<NodeKey>,
    ) -> Hold {
        let owner_died = mem::take(&mut self.records[record].owner_died);
        self.observe(|_| node, Event::Acquire, record);
        self.deflate(mutex, record);
        Hold::new(id, owner_died)
    }

    #[inline(always)]
    pub(super) fn mutex_of(&self, key: WaitKey) -> RecordKey {
        let Wants::Mutex(record) = self.waits[key].wants else {
            unreachable!("the wait is for an async mutex")
        };
        record
    }

    #[inline(always)]
    pub fn release(&mut self, mutex: &RawMutex, owner_died: bool) {
        let record = self.inflate(mutex);
        self.records[record].owner_died = owner_died;
        self.observe(
            |graph| graph.records[record].entered.map(|(_, owner)| owner),
            Event::Release,
            record,
        );
        self.pass_on(record);
        self.deflate(mutex, record);
    }

    /// Makes `id` the owner of a held mutex.
    pub fn adopt(&mut self, mutex: &RawMutex, id: AgentId) {
        let record = self.inflate(mutex);
        self.set_holder(record, id, None);
        self.deflate(mutex, record);
    }

    /// Grants the lock to the top waiter, or frees it. The old owner loses what the line lent it.
    #[inline(always)]
    pub(super) fn pass_on(&mut self, record: RecordKey) {
        let Some(top) = self.records[record].line.first() else {
            self.records[record].owner = Owner::Nobody;
            return;
        };
        self.records[record].line.remove(&mut self.waits, top);
        self.grant(top, record);
    }

    /// Makes a wait that is in no line the pending owner.
    #[inline(always)]
    pub(super) fn grant(&mut self, key: WaitKey, record: RecordKey) {
        self.set_place(key, Place::Granting);
        self.records[record].owner = Owner::Pending(key);
        self.follow_line(record);
        self.observe(|graph| graph.waits[key].node, Event::Grant, record);
        self.wake_wait(key);
    }

    /// Takes the grant from a pending owner, and passes it on.
    pub(super) fn lapse(&mut self, key: WaitKey) {
        let record = self.mutex_of(key);
        self.set_place(key, Place::Lapsed);
        self.observe(|graph| graph.waits[key].node, Event::Lapse, record);
        self.pass_on(record);
    }

    /// Lapses a batch of the grants that `agent` had by ticket `offered`.
    pub fn lapse_grants(&mut self, agent: &Agent, offered: Ticket) -> ControlFlow<()> {
        for _ in 0..BATCH {
            match agent
                .node()
                .and_then(|node| self.nodes[node].grants.first())
            {
                Some(key) if matches!(self.waits[key].place, Place::Granted(since) if since <= offered) => {
                    self.lapse(key)
                }
                _ => return Break(()),
            }
        }
        Continue(())
    }

    /// Removes the wait of a future that was dropped. Returns its waker, for the caller to drop after
    /// unlocking.
    #[must_use]
    pub fn cancel(&mut self, mutex: &RawMutex, key: WaitKey) -> Option<Waker> {
        let record = self.mutex_of(key);
        self.observe(|graph| graph.waits[key].node, Event::Cancel, record);
        match self.waits[key].place {
            Place::Line(_) | Place::Condvar(..) => self.leave_line(key, Place::Idle),
            Place::Granting | Place::Granted(_) => {
                self.set_place(key, Place::Idle);
                self.pass_on(record);
            }
            _ => {}
        }
        let waker = self.remove_wait(key);
        self.deflate(mutex, record);
        waker
    }
}
