//! Waking the one receiver of a channel.

use std::future::poll_fn;
use std::task::{Poll, Waker};

use super::loan::Loan;
use super::waitlist::Waitlist;
use crate::budget;
use crate::event::Kind;
use crate::graph::{Agent, Monitor, Owner, Stamp, Waiter, current, make_room};
use crate::id::AgentId;
use crate::listener::{Alarm, Listener};

/// The waker of a receiver. Until it has an owner it has no line, and a task of ours that waits here does not
/// enter the graph. Keep it in a [`Monitor`](super::Monitor).
#[derive(Debug)]
pub struct WakerSlot {
    /// It stays after ringing, so that a sender never frees anything.
    alarm: Option<Alarm>,
    listener: Listener,
    waiting: Option<Waiting>,
    loan: Loan,
    owners: Waitlist,
}

#[derive(Clone, Copy, Debug)]
struct Waiting {
    id: AgentId,
    agent: Option<&'static Agent>,
    since: Stamp,
    is_own_waker: bool,
}

impl Waiting {
    #[inline]
    fn now(is_own_waker: bool) -> Self {
        let agent = current::agent();
        Self {
            id: current::id(),
            agent,
            since: agent.map_or(0, Agent::now),
            is_own_waker,
        }
    }
}

/// A task of ours that waits outside any slot, and can be [put in one](WakerSlot::admit) by whoever has this.
#[derive(Debug)]
pub struct Parked {
    waker: Waker,
    waiting: Waiting,
}

impl Parked {
    /// The task that is being polled, if `waker` is its own.
    #[inline]
    pub fn task(waker: &Waker) -> Option<Self> {
        current::is_task_waker(waker).then(|| Self {
            waker: waker.clone(),
            waiting: Waiting::now(true),
        })
    }

    /// Has it polled.
    #[inline]
    pub fn wake(self) {
        self.waker.wake();
    }
}

/// A receiver that is about to wait. Like a [`Waiter`], make it before taking the lock and drop it after.
#[derive(Debug)]
pub struct Wakeup<'a> {
    waker: &'a Waker,
    /// `None` for a task of ours with its own waker.
    waiter: Option<Waiter>,
    unused: Option<Alarm>,
}

impl<'a> Wakeup<'a> {
    /// For a poll with `waker`. It costs next to nothing if that is a task's own.
    #[inline]
    pub fn new(waker: &'a Waker) -> Self {
        make_room();
        Self {
            waker,
            waiter: (!current::is_task_waker(waker)).then(|| Waiter::polling(waker)),
            unused: None,
        }
    }
}

/// Ends the loan of a future that is dropped while it waits.
struct Lender<'a, S, F: Fn(&mut S) -> &mut WakerSlot> {
    monitor: &'a Monitor<S>,
    slot: F,
    is_waiting: bool,
}

impl<S, F: Fn(&mut S) -> &mut WakerSlot> Drop for Lender<'_, S, F> {
    #[inline]
    fn drop(&mut self) {
        if self.is_waiting {
            (self.slot)(&mut self.monitor.lock()).stop_lending();
        }
    }
}

impl WakerSlot {
    /// With nobody waiting. Diagnostics call it `name`.
    pub const fn new(name: &'static str) -> Self {
        Self {
            alarm: None,
            listener: Listener::new(),
            waiting: None,
            loan: Loan::new(),
            owners: Waitlist::new(Kind::Message, Some(name)),
        }
    }

    /// One poll of a receiver, within its budget. If `attempt` is pending, it waits in the monitor's `slot`.
    #[inline]
    pub fn poll<S, R>(
        monitor: &Monitor<S>,
        waker: &Waker,
        slot: impl Fn(&mut S) -> &mut Self,
        mut attempt: impl FnMut(&mut S) -> Poll<R>,
    ) -> Poll<R> {
        budget::poll(waker, || {
            if !current::is_task_waker(waker) {
                make_room();
                if let ready @ Poll::Ready(_) = attempt(&mut monitor.lock()) {
                    return ready;
                }
            }
            let mut wakeup = Wakeup::new(waker);
            let mut state = monitor.lock();
            let polled = attempt(&mut state);
            if polled.is_pending() {
                slot(&mut state).register(&mut wakeup);
            }
            polled
        })
    }

    /// [Polls](Self::poll) until `attempt` is ready.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future ends its loan. Its waker stays, for those who make a new future in each poll.
    #[inline]
    pub fn wait<S, R>(
        monitor: &Monitor<S>,
        slot: impl Fn(&mut S) -> &mut Self,
        mut attempt: impl FnMut(&mut S) -> Poll<R>,
    ) -> impl Future<Output = R> {
        let mut lender = Lender {
            monitor,
            slot,
            is_waiting: false,
        };
        poll_fn(move |cx| {
            let lender = &mut lender;
            let polled = Self::poll(monitor, cx.waker(), &lender.slot, &mut attempt);
            lender.is_waiting = polled.is_pending();
            polled
        })
    }

    /// Has the next [`wake`](Self::wake) reach the caller, who lends to the owners on
    /// [renewable terms](super::Terms::Renewable) meanwhile.
    #[inline]
    pub fn register(&mut self, wakeup: &mut Wakeup<'_>) {
        let (agent, is_own_waker) = (current::agent(), current::is_own_waker(wakeup.waker));
        match &mut wakeup.waiter {
            Some(waiter) if !is_own_waker => {
                wakeup.unused = self.alarm.replace(self.listener.relay(waiter));
            }
            _ if self
                .alarm
                .as_ref()
                .is_some_and(|alarm| alarm.serves(wakeup.waker)) => {}
            _ => wakeup.unused = self.alarm.replace(self.listener.alarm(wakeup.waker)),
        }
        self.waiting = Some(Waiting::now(is_own_waker));
        if self.owners.has_line() {
            self.loan.renew_as(&self.owners, agent, is_own_waker);
        }
    }

    /// Makes a slot that has never been used as if `task` had registered there.
    pub fn admit(&mut self, task: Parked) {
        (self.alarm, self.waiting) = (Some(Alarm::own(task.waker)), Some(task.waiting));
    }

    /// Wakes the receiver if it waits, and then ends its loan. It never allocates or frees.
    #[inline]
    pub fn wake(&mut self) {
        if self.waiting.take().is_some() {
            self.alarm.as_ref().map(Alarm::ring);
            self.loan.end();
        }
    }

    /// Ends the receiver's loan until it registers again. It is still woken.
    #[inline]
    pub fn stop_lending(&mut self) {
        if let Some(waiting) = &mut self.waiting {
            waiting.agent = None;
        }
        self.loan.end();
    }

    /// The receiver no longer waits.
    #[inline]
    pub fn clear(&mut self) {
        if self.waiting.take().is_some() {
            self.listener.cancel();
            self.loan.end();
        }
    }

    /// Like [`clear`](Self::clear), for good. Drop the result with no lock held.
    #[must_use]
    pub fn close(&mut self) -> Option<Alarm> {
        self.clear();
        self.alarm.take()
    }

    /// Has the receiver lend to `id`, from now on if it waits already. Call [`make_room`](super::make_room)
    /// before taking any lock.
    pub fn add_owner(&mut self, id: AgentId) -> Owner {
        let owner = self.owners.add_owner(id);
        if let Some(Waiting {
            id,
            agent: Some(agent),
            since,
            is_own_waker,
        }) = self.waiting
            && !self.loan.is_made()
            && if is_own_waker {
                agent.is_fresh(since)
            } else {
                self.listener.has_agent()
            }
        {
            self.loan.make_for(&self.owners, id, is_own_waker);
        }
        owner
    }

    /// The list that its owners own, for a further [`Loan`].
    pub fn owners(&self) -> &Waitlist {
        &self.owners
    }
}
