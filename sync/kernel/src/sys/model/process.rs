//! Thread ids and hooks. A model never forks, and its threads run the exit hook themselves.

use std::cell::Cell;

use crate::sys::Tid;
use crate::sys::model::kernel;

std::thread_local! {
    /// Loom runs all the threads of a model on one real thread.
    pub(super) static EXIT_HOOK: Cell<fn()> = const { Cell::new(|| ()) };
}

/// The calling thread's id in the model's kernel.
pub fn tid() -> Tid {
    kernel::current()
}

/// Always 0.
pub fn fork_count() -> u32 {
    0
}

/// Always `None`.
pub fn renamed_by_fork(_: Tid) -> Option<Tid> {
    None
}

/// Every thread is watched.
pub fn watch_thread_exit() {}

/// A model never exits.
pub fn watch_exit() {}

pub(super) fn exit_thread() {
    EXIT_HOOK.get()();
}
