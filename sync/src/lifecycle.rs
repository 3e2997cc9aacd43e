//! What becomes of process-wide state when a thread exits or the process forks.

use crate::thread::Thread;
use crate::{agent, futex_lock, graph};

/// Retires the calling thread, whose id the kernel is about to reuse.
pub(crate) fn thread_exiting() {
    if let Some(thread) = Thread::registered() {
        graph::with(|graph| graph.retire_thread(thread));
        thread.detach();
    }
    agent::registry::flush();
}

/// Forgets the parent's other threads, its tasks, and all their waits.
///
/// Any of our locks may have been held at the fork, so their contents are abandoned rather than
/// dropped. Holding them across the fork instead would stall every real-time lane of the parent for
/// as long as the kernel copies page tables.
///
/// # Safety
///
/// No other thread may exist, and the caller must not be inside this crate.
pub(crate) unsafe fn forked() {
    futex_lock::forget_tid();
    // SAFETY: the caller's promise means that nobody refers to what these replace.
    unsafe {
        graph::reset();
        agent::registry::reset();
        Thread::reset_all();
    }
}
