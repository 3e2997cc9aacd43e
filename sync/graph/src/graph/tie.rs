//! Waits that stand in no line: joins, loans and listeners.

use std::task::{Poll, Waker};

use super::handoff::Waiter;
use super::parts::{NodeKey, Place, Serial, Tie, WaitKey, Wants};
use super::{Errands, Graph};
use crate::agent::{Agent, AgentId, current};
use crate::thread::Thread;
use async_pi_kernel::Priority;

/// Awaits the [end](crate::agent::registry::Registered::end) of a task.
#[derive(Debug, Default)]
pub struct Joiner(Option<WaitKey>);

impl Joiner {
    /// Ready once `task` has ended. Until then it inherits from the caller if `lend` is set.
    pub fn poll(&mut self, task: &Agent, lend: bool, waker: &Waker) -> Poll<()> {
        let mut waiter = Waiter::polling(waker);
        let tie = if lend { Tie::Join } else { Tie::Watch };
        super::with_room(|graph| {
            let target = graph.node_of(task.id());
            match (self.0, target) {
                (Some(key), Some(target)) if graph.waits[key].place == Place::Tied(target, tie) => {
                    graph.renew(key, &mut waiter);
                }
                (old, target) => {
                    self.0 = target.map(|target| {
                        let node = graph.node_of_waiter(&waiter);
                        let key = graph.add_wait(node, Wants::Nothing, waiter.waker.take());
                        graph.tie(key, target, tie);
                        key
                    });
                    waiter.unused = old.and_then(|old| graph.remove_tie(old));
                }
            }
            if target.is_some() {
                Poll::Pending
            } else {
                Poll::Ready(())
            }
        })
    }

    /// Stops waiting and lending.
    #[inline]
    pub fn cancel(&mut self) {
        remove(self.0.take());
    }
}

impl Drop for Joiner {
    #[inline]
    fn drop(&mut self) {
        self.cancel();
    }
}

/// Has one agent inherit from another while it lasts.
pub struct Loan {
    key: Option<WaitKey>,
    pub borrower: AgentId,
}

impl Loan {
    pub fn new(lender: AgentId, borrower: AgentId) -> Self {
        let key = super::with_room(|graph| {
            let (node, target) = (graph.node_of(lender), graph.node_of(borrower)?);
            let key = graph.add_wait(node, Wants::Nothing, None);
            graph.tie(key, target, Tie::Loan);
            Some(key)
        });
        Self { key, borrower }
    }

    pub fn from_thread_to(borrower: AgentId) -> Self {
        Self::new(Thread::current().agent().id(), borrower)
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        remove(self.key);
    }
}

/// The future's half of a wait for a timer, a socket or a channel.
///
/// A foreign waker stays in the graph, listed under its agent, and the source of the event gets only
/// an [`Alarm`]. So there is no moment at which a preempted thread holds the waker unseen.
#[derive(Debug, Default)]
pub struct Listener(Option<WaitKey>);

/// The source's half: wakes the future that a [`Listener`] belongs to.
#[derive(Debug)]
pub struct Alarm(Bell);

#[derive(Debug)]
enum Bell {
    Own(Waker),
    Relay(WaitKey, Serial),
}

impl Listener {
    /// An alarm for the current poll. Call it with no internal lock held.
    #[inline]
    pub fn alarm(&mut self, waker: &Waker) -> Alarm {
        if current::is_own_waker(waker) {
            self.cancel();
            return Alarm(Bell::Own(waker.clone()));
        }
        let mut waiter = Waiter::polling(waker);
        super::with_room(|graph| {
            let key = *self
                .0
                .get_or_insert_with(|| graph.add_wait(waiter.node, Wants::Nothing, None));
            graph.renew(key, &mut waiter);
            graph.set_place(key, Place::Listening);
            Alarm(Bell::Relay(key, graph.waits[key].serial))
        })
    }

    /// Calls its foreign waker, unless an alarm has. For when it is about to serve another future.
    pub fn dismiss(&mut self) {
        if let Some(key) = self.0 {
            drop(ring_relay(
                key,
                super::with(|graph| graph.waits[key].serial),
            ));
        }
    }

    /// Makes its alarms do nothing, or at most wake the task.
    #[inline]
    pub fn cancel(&mut self) {
        remove(self.0.take());
    }
}

impl Drop for Listener {
    #[inline]
    fn drop(&mut self) {
        self.cancel();
    }
}

impl Alarm {
    /// Wakes the future. It may be called under a channel's lock, but the errands and the alarm
    /// itself must be dropped outside.
    #[inline]
    pub fn ring(&self) -> Option<Errands> {
        match self.0 {
            Bell::Own(ref waker) => {
                waker.wake_by_ref();
                None
            }
            Bell::Relay(key, serial) => Some(ring_relay(key, serial)),
        }
    }

    /// Whether this alarm would serve for a poll with `waker` too.
    #[inline]
    pub fn serves(&self, waker: &Waker) -> bool {
        matches!(&self.0, Bell::Own(own) if own.data() == waker.data())
    }
}

fn ring_relay(key: WaitKey, serial: Serial) -> Errands {
    let ring = |graph: &mut Graph| {
        if graph
            .still(key, serial)
            .is_some_and(|wait| wait.place == Place::Listening)
        {
            graph.set_place(key, Place::Idle);
            graph.wake_wait(key);
        }
    };
    super::begin(ring).1
}

#[inline]
fn remove(key: Option<WaitKey>) {
    #[inline(never)]
    fn remove_wait(key: WaitKey) {
        drop(super::with(|graph| graph.remove_tie(key)));
    }
    if let Some(key) = key {
        remove_wait(key);
    }
}

impl Graph {
    pub(super) fn tie(&mut self, key: WaitKey, target: NodeKey, tie: Tie) {
        if tie == Tie::Watch {
            self.waits[key].priority = Priority::MIN;
        }
        self.set_place(key, Place::Tied(target, tie));
        self.add_booster(target, key);
        self.raise(target);
    }

    /// Removes a wait that is in no line, and its boost. Returns its waker, for the caller to drop
    /// after unlocking.
    #[must_use]
    pub(super) fn remove_tie(&mut self, key: WaitKey) -> Option<Waker> {
        if let Place::Tied(target, _) = self.waits[key].place {
            self.remove_booster(target, key);
            self.set_place(key, Place::Idle);
            self.lower(target, self.waits[key].priority);
        }
        self.remove_wait(key)
    }

    /// Takes the foreign waker of one of the agent's listeners.
    pub fn take_listener(&mut self, agent: &Agent) -> Option<Waker> {
        loop {
            let key = self.nodes[agent.node()?].listeners.first()?;
            self.set_place(key, Place::Idle);
            if let Some(waker) = self.waits[key].waker.take() {
                return Some(waker);
            }
        }
    }
}
