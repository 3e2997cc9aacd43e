//! Spawning tasks, and reading and setting their priorities.

mod abort_handle;
mod blocking;
mod builder;
mod join_error;
mod join_handle;
mod join_set;
mod local;

use std::fmt;
use std::future::poll_fn;
use std::task::Poll;

use async_pi_graph::{AgentId, current};

pub use self::abort_handle::AbortHandle;
pub use self::blocking::{block_in_place, spawn_blocking, spawn_pinned, try_spawn_blocking};
pub use self::builder::Builder;
pub use self::join_error::JoinError;
pub use self::join_handle::JoinHandle;
pub use self::join_set::JoinSet;
pub use self::local::{AccessError, LocalKey, LocalSlot, TaskLocalFuture};
use crate::Priority;
use crate::scheduler::context;

/// Tells a task or a thread from the others in the process, in snapshots and traces.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub(crate) AgentId);

#[doc(hidden)]
impl From<Id> for AgentId {
    fn from(id: Id) -> Self {
        id.0
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Id({self})")
    }
}

/// Spawns a task at `priority` on the runtime that the caller is in.
///
/// The first use of a real-time level creates a thread for it, unless
/// [`Builder::lane`](crate::Builder::lane) has.
///
/// # Panics
///
/// Outside a runtime.
#[track_caller]
pub fn spawn<F>(priority: Priority, future: F) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    Builder::new().priority(priority).spawn(future)
}

/// The calling task's id.
///
/// # Panics
///
/// Outside a task, which includes the future of [`Runtime::block_on`](crate::Runtime::block_on).
#[track_caller]
pub fn id() -> Id {
    try_id().expect("`task::id` was called outside a task. `task::try_id` can be called anywhere.")
}

/// The calling task's id, or `None` outside a task.
pub fn try_id() -> Option<Id> {
    context::with_task(|task| task.map(|task| Id(task.agent.id())))
}

/// The calling task's effective priority, boosts included. Outside a task, the thread's.
pub fn priority() -> Priority {
    current::effective()
}

/// The calling task's priority without boosts. Outside a task, the thread's.
pub fn base_priority() -> Priority {
    current::base()
}

/// Sets the calling task's base priority. Its thread moves at once, if its level changes.
///
/// # Panics
///
/// Outside a task. A thread's base is its priority in the kernel, which `sched_setscheduler` sets.
#[track_caller]
pub fn set_priority(priority: Priority) {
    let set = context::with_task(|task| match task {
        Some(task) => {
            task.set_base(priority);
            true
        }
        None => current::try_set_base(priority),
    });
    assert!(
        set,
        "`task::set_priority` was called outside a task. A thread's priority is set with `sched_setscheduler`."
    );
}

/// Suspends the task once, and puts it behind the ready tasks of its priority. Lower ones do not get to
/// run.
///
/// # Cancel safety
///
/// It has no state to lose.
pub async fn yield_now() {
    let mut yielded = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut yielded, true) {
            return Poll::Ready(());
        }
        if current::is_own_waker(cx.waker()) && !context::is_in_block_on() {
            context::YIELDED.with(|yielded| yielded.set(true));
        } else {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    })
    .await;
}
