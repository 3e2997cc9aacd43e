//! Which agent the calling thread is acting for.

use std::cell::Cell;
use std::ptr;
use std::task::Waker;

use super::{Agent, AgentId};
use crate::graph;
use crate::thread::Thread;
use async_pi_kernel::Priority;
use async_pi_kernel::shim::thread_local;
use async_pi_kernel::{Scoped, with_value};

/// What the thread is doing for the agent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Nothing: there is no current agent.
    Outside,
    /// Polling a task, or a future in `block_on`.
    Polling,
    /// Polling a future under `with_priority`, whose waker belongs to another executor.
    Guest,
    /// Running a closure that may block.
    Blocking,
}

#[derive(Clone, Copy)]
struct Frame {
    id: AgentId,
    mode: Mode,
    /// The data of the waker that wakes the agent itself, rather than a combinator inside it.
    own_waker: *const (),
}

thread_local! {
    static FRAME: Cell<Frame> = const {
        Cell::new(Frame { id: AgentId::ANONYMOUS, mode: Mode::Outside, own_waker: ptr::null() })
    };
    static AGENT: Scoped<Agent> = const { Scoped::new() };
    static ABORTING: Cell<bool> = const { Cell::new(false) };
}

#[inline]
fn frame() -> Frame {
    FRAME.with(Cell::get)
}

#[inline(always)]
fn enter<R>(agent: &Agent, mode: Mode, own_waker: *const (), body: impl FnOnce() -> R) -> R {
    let frame = Frame {
        id: agent.id(),
        mode,
        own_waker,
    };
    Scoped::set(&AGENT, agent, || with_value(&FRAME, frame, body))
}

/// Runs one poll of `agent`, whose own waker is `waker`. Grants that were there before the poll and
/// are still uncollected after it lapse.
///
/// `waker` must be safe to call under an internal lock.
#[inline(always)]
pub fn poll_as<R>(agent: &Agent, waker: &Waker, poll: impl FnOnce() -> R) -> R {
    crate::budget::with_fresh(|| poll_in_mode(agent, Mode::Polling, waker, poll))
}

#[inline(always)]
pub fn poll_in_mode<R>(agent: &Agent, mode: Mode, waker: &Waker, poll: impl FnOnce() -> R) -> R {
    let offered = agent.latest_grant();
    let result = enter(agent, mode, waker.data(), poll);
    if let Some(offered) = offered
        && agent.latest_grant().is_some()
    {
        graph::in_batches(|graph| graph.lapse_grants(agent, offered));
    }
    result
}

/// Runs a closure that may block as `agent`.
pub fn block_as<R>(agent: &Agent, body: impl FnOnce() -> R) -> R {
    // The kernel boosts a thread for the `PiMutex` it holds, whichever agent it acts for.
    let _tie = graph::Loan::from_thread_to(agent.id());
    enter(agent, Mode::Blocking, ptr::null(), body)
}

/// Runs `body`, which drops a future that did not finish. Guards that it drops set `owner_died`.
pub fn aborting<R>(body: impl FnOnce() -> R) -> R {
    with_value(&ABORTING, true, body)
}

/// Whether what is being dropped now was cut short by a panic or an abort.
#[inline]
pub fn is_dying() -> bool {
    ABORTING.with(Cell::get) || std::thread::panicking()
}

/// The current agent, or [`AgentId::ANONYMOUS`] in a future that another executor polls.
#[inline]
pub fn id() -> AgentId {
    frame().id
}

/// The current agent, or else the thread: the owner of what a call that does not await locks.
#[inline]
pub fn id_or_thread() -> AgentId {
    match id() {
        AgentId::ANONYMOUS => Thread::current().agent().id(),
        id => id,
    }
}

#[inline]
pub fn mode() -> Mode {
    frame().mode
}

/// Whether `waker` wakes the current agent itself.
#[inline]
pub fn wakes_agent(waker: &Waker) -> bool {
    let own = frame().own_waker;
    !own.is_null() && own == waker.data()
}

/// Whether `waker` is the one given to [`poll_as`]: ours, repeatable, and safe under a lock.
#[inline]
pub fn is_own_waker(waker: &Waker) -> bool {
    mode() == Mode::Polling && wakes_agent(waker)
}

/// Gives `body` the current agent, or else the thread's.
#[inline]
pub fn with_agent<R>(body: impl FnOnce(&Agent) -> R) -> R {
    Scoped::with(&AGENT, |agent| {
        body(agent.unwrap_or_else(|| Thread::current().agent()))
    })
}

/// Brings the base of `id` up to date with the kernel, if `id` is the calling thread.
#[inline]
pub fn refresh(id: AgentId) {
    if id.is_thread() {
        Thread::current().refresh_base();
    }
}

/// The caller's effective priority.
pub fn effective() -> Priority {
    refresh(id_or_thread());
    with_agent(Agent::effective)
}

/// The caller's base priority.
pub fn base() -> Priority {
    refresh(id_or_thread());
    with_agent(Agent::base)
}

/// Sets the base of the current agent. Fails for a thread, whose base is the kernel's to say.
#[must_use]
pub fn try_set_base(base: Priority) -> bool {
    let settable = !id_or_thread().is_thread();
    if settable {
        with_agent(|agent| agent.set_base(base));
    }
    settable
}
