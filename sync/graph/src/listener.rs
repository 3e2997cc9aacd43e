//! Waiting for a timer, a socket or a message.

use std::fmt;
use std::task::Waker;

use crate::event::{Kind, LockLabel};
use crate::graph::{Graph, Notice, Place, Terms, Wait, Waiter, Wants, current};

/// The future's half of such a wait.
///
/// A foreign waker stays in the graph, listed under its agent, and the source of the event gets only
/// an [`Alarm`]. So there is no moment at which a preempted thread holds the waker unseen.
#[derive(Debug, Default)]
pub struct Listener(Place);

/// The source's half: wakes the future that a [`Listener`] belongs to.
pub struct Alarm(Target);

enum Target {
    Own(Waker),
    /// The entry may be another listener's by now, which is then woken for nothing.
    Relay(&'static Wait),
}

impl Listener {
    /// It waits for nothing yet.
    pub const fn new() -> Self {
        Self(Place::new())
    }

    /// An alarm for the current poll. Unless `waker` is a task's own, call it with no internal lock held.
    #[inline]
    pub fn alarm(&mut self, waker: &Waker) -> Alarm {
        if current::is_own_waker(waker) {
            self.cancel();
            return Alarm(Target::Own(waker.clone()));
        }
        self.relay(&mut Waiter::polling(waker))
    }

    #[inline(never)]
    pub(crate) fn relay(&mut self, waiter: &mut Waiter) -> Alarm {
        let graph = Graph::enter();
        if let Some((line, wait)) = self.0.lock(&graph) {
            line.renew(wait, waiter, Terms::Lasting);
            return Alarm(Target::Relay(wait));
        }
        let line = graph.new_line(Kind::Event, LockLabel::NONE);
        let wait = line.join(waiter, Wants::Notification(0), Terms::Lasting);
        self.0.set(wait);
        Alarm(Target::Relay(wait))
    }

    /// Whether it waits through a foreign waker, for an agent that has not stopped waiting.
    pub(crate) fn has_agent(&self) -> bool {
        (self.0.lock(&Graph::enter())).is_some_and(|(_line, wait)| wait.agent.get().is_some())
    }

    /// Makes its alarms do nothing, or at most wake the task.
    #[inline]
    pub fn cancel(&mut self) {
        self.0.cancel();
    }
}

impl Alarm {
    /// `waker` must be a task's own.
    pub(crate) fn own(waker: Waker) -> Self {
        Self(Target::Own(waker))
    }

    /// Wakes the future. Call it, and drop the alarm, with no internal lock held but a
    /// [`Monitor`](crate::policy::Monitor).
    #[inline]
    pub fn ring(&self) {
        match self.0 {
            Target::Own(ref waker) => waker.wake_by_ref(),
            Target::Relay(wait) => ring_relay(wait),
        }
    }

    /// Whether this alarm would serve for a poll with `waker` too.
    #[inline]
    pub fn serves(&self, waker: &Waker) -> bool {
        matches!(&self.0, Target::Own(own) if own.data() == waker.data())
    }
}

#[inline(never)]
fn ring_relay(wait: &'static Wait) {
    if let Some(line) = Graph::enter().find(|| wait.line())
        && line.kind.get() == Some(Kind::Event)
    {
        line.release(wait, Notice::One);
    }
}

impl fmt::Debug for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Alarm").finish_non_exhaustive()
    }
}
