//! Which agent the calling thread is acting for, and running code as one.

use std::task::Waker;

use crate::budget;
use crate::graph::current::{Mode, agent, enter};
pub use crate::graph::current::{
    aborting, agent_or_thread, base, effective, id, id_or_thread, is_dying, is_normal_task,
    is_own_waker, try_set_base,
};
use crate::graph::{Agent, Stamp, ThreadAgent};

/// Runs one poll of `agent`, whose own waker is `waker`. Grants and loans from before the poll lapse if it
/// does not heed them.
///
/// `waker` must be safe to call under an internal lock.
#[inline(always)]
pub fn poll_as<R>(agent: &'static Agent, waker: &Waker, poll: impl FnOnce() -> R) -> R {
    budget::with_fresh(|| poll_in_mode(agent, Mode::Polling, waker, poll))
}

/// Like [`poll_as`], with the waker of another executor.
#[inline]
pub fn poll_as_guest<R>(agent: &'static Agent, waker: &Waker, poll: impl FnOnce() -> R) -> R {
    poll_in_mode(agent, Mode::Guest, waker, poll)
}

#[inline(always)]
fn poll_in_mode<R>(
    agent: &'static Agent,
    mode: Mode,
    waker: &Waker,
    poll: impl FnOnce() -> R,
) -> R {
    let start = agent.tick();
    let result = enter(agent, mode, Some(waker), poll);
    if agent.finish_poll(start) {
        agent.lapse_before(start);
    }
    result
}

/// Runs a closure that may block as `agent`.
pub fn block_as<R>(agent: &'static Agent, body: impl FnOnce() -> R) -> R {
    // The kernel boosts a thread for the `PiMutex` it holds, whichever agent it acts for.
    let thread = ThreadAgent::current().agent();
    let _loan = (thread.id() != agent.id()).then(|| thread.lend_to(agent.id()));
    budget::unconstrained(|| enter(agent, Mode::Blocking, None, body))
}

/// A moment in the current poll.
#[derive(Clone, Copy, Debug)]
pub struct Mark(Stamp);

impl Mark {
    /// This moment.
    #[inline]
    pub fn now() -> Self {
        Self(agent().map_or(0, Agent::now))
    }

    /// Ends the loans that have been renewed since, because the future that did so has been given up.
    #[inline]
    pub fn end_later_loans(self) {
        if let Some(agent) = agent().filter(|agent| agent.now() != self.0) {
            agent.end_loans_since(self.0);
        }
    }
}
