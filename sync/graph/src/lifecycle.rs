//! What becomes of process-wide state when a thread exits, the process forks, or this code is unloaded.

use crate::thread::Thread;
use crate::{agent, graph};

/// Retires the calling thread, whose id the kernel is about to reuse.
fn thread_exiting() {
    Thread::exit();
    agent::registry::flush();
    if let Some(thread) = async_pi_kernel::Thread::registered() {
        thread.detach();
    }
}

/// Forgets the parent's other threads, its tasks, and all their waits.
///
/// Any of our locks may have been held at the fork, so their contents are abandoned rather than
/// dropped. Holding them across the fork instead would stall every real-time lane of the parent for
/// as long as the kernel copies page tables.
///
/// # Safety
///
/// No other thread may exist, and the caller must hold no internal lock.
unsafe fn forked() {
    // SAFETY: the caller's promise means that nobody refers to what these replace.
    unsafe {
        graph::reset();
        agent::registry::reset();
        async_pi_kernel::Thread::reset_all();
    }
    Thread::reset_all();
}

#[cfg(not(loom))]
mod linker {
    use async_pi_kernel::sys::process::{self, Hooks};

    #[used]
    #[unsafe(link_section = ".init_array")]
    static LOAD: extern "C" fn() = load;

    #[used]
    #[unsafe(link_section = ".fini_array")]
    static UNLOAD: extern "C" fn() = unload;

    extern "C" fn load() {
        process::install(&Hooks {
            thread_exiting: super::thread_exiting,
            forked: super::forked,
        });
    }

    extern "C" fn unload() {
        process::uninstall();
    }
}

/// Runs scenarios under loom, and fails them if anything is left in the graph.
#[cfg(loom)]
pub mod model {
    pub use async_pi_kernel::sys::model::*;

    use crate::graph;

    const MODEL: Model = Model {
        begin: || {
            // SAFETY: `Model` makes the same promise.
            unsafe { super::forked() };
            // Growing the tables takes many steps, and no scenario is about those.
            graph::reserve(0);
        },
        thread_exiting: super::thread_exiting,
        end: || assert_eq!(graph::census(), [0; 3], "entries are left in the graph"),
    };

    /// See [`Model::check`].
    pub fn check(scenario: impl Fn() + Send + Sync + 'static) {
        MODEL.check(scenario);
    }

    /// See [`Model::check_starved_anywhere`].
    pub fn check_starved_anywhere(scenario: impl Fn() + Send + Sync + 'static) {
        MODEL.check_starved_anywhere(scenario);
    }
}
