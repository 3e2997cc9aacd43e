//! Tasks, which have the base priority of whoever spawns them.

pub mod coop;
mod join_set;
mod local_set;
mod local_task;

pub use self::coop::{Unconstrained, consume_budget, unconstrained};
pub use self::join_set::JoinSet;
pub use self::local_set::{LocalEnterGuard, LocalSet, spawn_local};
use super::runtime::has_turn;
use crate::task::Builder;
#[doc(no_inline)]
pub use crate::task::{AbortHandle, Id, JoinError, JoinHandle, LocalKey, id, try_id, yield_now};

/// The future of [`LocalKey::scope`].
pub mod futures {
    #[doc(no_inline)]
    pub use crate::task::TaskLocalFuture;
}

/// Spawns a task at the caller's base priority.
///
/// # Panics
///
/// Outside a runtime.
#[track_caller]
pub fn spawn<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    Builder::new().spawn(future)
}

/// Runs a closure that may block on a thread of its own, at the caller's base priority.
///
/// # Panics
///
/// Outside a runtime, or if the system refuses a thread.
#[track_caller]
pub fn spawn_blocking<F, T>(closure: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    Builder::new().spawn_blocking(closure)
}

/// Runs a closure that may block on this thread, while other tasks go on.
///
/// # Panics
///
/// In a task or the `Runtime::block_on` of a current-thread runtime, where no other may run meanwhile.
#[track_caller]
pub fn block_in_place<F: FnOnce() -> T, T>(closure: F) -> T {
    assert!(
        !has_turn(),
        "`block_in_place` was called on a current-thread runtime: use a multi-thread one, or `spawn_blocking`"
    );
    crate::task::block_in_place(closure)
}
