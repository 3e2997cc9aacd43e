//! Which agent the calling thread is acting for.

use std::cell::Cell;
use std::ptr;
use std::task::Waker;

use async_pi_kernel::shim::thread_local;
use async_pi_kernel::{Priority, with_value};

use super::agent::Agent;
use super::thread::ThreadAgent;
use crate::id::AgentId;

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
    agent: Option<&'static Agent>,
    id: AgentId,
    mode: Mode,
    /// The data of the waker that wakes the agent itself, rather than a combinator inside it.
    own_waker: *const (),
}

thread_local! {
    static FRAME: Cell<Frame> = const {
        Cell::new(Frame { agent: None, id: AgentId::ANONYMOUS, mode: Mode::Outside, own_waker: ptr::null() })
    };
    static ABORTING: Cell<bool> = const { Cell::new(false) };
}

#[inline]
fn frame() -> Frame {
    FRAME.with(Cell::get)
}

/// Runs `body` as `agent`.
#[inline(always)]
pub fn enter<R>(
    agent: &'static Agent,
    mode: Mode,
    waker: Option<&Waker>,
    body: impl FnOnce() -> R,
) -> R {
    let own_waker = waker.map_or(ptr::null(), Waker::data);
    with_value(
        &FRAME,
        Frame {
            agent: Some(agent),
            id: agent.id(),
            mode,
            own_waker,
        },
        body,
    )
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

/// The current agent, or [`AgentId::ANONYMOUS`] in a future that another executor polls: the owner of what
/// an await locks.
#[inline]
pub fn id() -> AgentId {
    frame().id
}

/// The current agent, or else the thread: the owner of what a call that does not await locks.
#[inline]
pub fn id_or_thread() -> AgentId {
    match id() {
        AgentId::ANONYMOUS => {
            let thread = ThreadAgent::current();
            thread.thread().tidy_up();
            thread.agent().id()
        }
        id => id,
    }
}

#[inline]
pub fn agent() -> Option<&'static Agent> {
    frame().agent
}

/// The agent of [`id_or_thread`].
#[inline]
pub fn agent_or_thread() -> &'static Agent {
    agent().unwrap_or_else(|| ThreadAgent::current().agent())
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

/// Whether `waker` is the one given to [`poll_as`](crate::current::poll_as): ours, repeatable, and safe under
/// a lock.
#[inline]
pub fn is_own_waker(waker: &Waker) -> bool {
    mode() == Mode::Polling && wakes_agent(waker)
}

/// Like [`is_own_waker`], and the agent is no thread. Getting ready to wait then costs next to nothing.
#[inline]
pub fn is_task_waker(waker: &Waker) -> bool {
    is_own_waker(waker) && !id().is_thread()
}

/// Whether the caller is a task of ours that is not real-time now. A thread's level is the kernel's to know.
#[inline]
pub fn is_normal_task() -> bool {
    mode() == Mode::Polling
        && !id().is_thread()
        && agent().is_some_and(|task| !task.effective().is_realtime())
}

/// Brings the base of `id` up to date with the kernel, if `id` is the calling thread.
#[inline]
pub fn refresh(id: AgentId) {
    if id.is_thread() {
        ThreadAgent::current().refresh_base();
    }
}

/// The caller's effective priority.
pub fn effective() -> Priority {
    refresh(id_or_thread());
    agent_or_thread().effective()
}

/// The caller's base priority.
pub fn base() -> Priority {
    refresh(id_or_thread());
    agent_or_thread().base()
}

/// Sets the base of the current agent. Fails for a thread, whose base is the kernel's to say.
#[must_use]
pub fn try_set_base(base: Priority) -> bool {
    let task = agent().filter(|_| !id().is_thread());
    task.map(|task| task.set_base(base)).is_some()
}
