//! What becomes of process-wide state when a thread starts or exits, the process forks, or this code is
//! unloaded.

use async_pi_kernel::Thread;

use crate::graph::registry::Slot;
use crate::graph::{self, Hold, Line, ThreadAgent, Wait};
use crate::pool::Pooled;

/// Makes room for `count` more tasks and waits, beyond what the runtimes' threads may keep for themselves.
pub fn reserve(count: usize) {
    graph::reserve(count);
    if count != 0 {
        Slot::pool().reserve_beyond_caches(count);
    }
}

/// Has the calling thread, which is a runtime's own and has just started, keep free entries at hand.
pub fn enter_runtime_thread() {
    ThreadAgent::current();
    if !cfg!(loom) {
        Slot::pool().start_caching();
        Line::pool().start_caching();
        Wait::pool().start_caching();
        Hold::pool().start_caching();
        graph::reserve(0);
    }
}

/// Retires the calling thread, whose id the kernel is about to reuse.
fn thread_exiting() {
    ThreadAgent::exit();
    Slot::pool().stop_caching();
    Line::pool().stop_caching();
    Wait::pool().stop_caching();
    Hold::pool().stop_caching();
    if let Some(thread) = Thread::registered() {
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
        Thread::reset_all();
    }
}

/// # Safety
///
/// No task, lock or wait that there is may ever be used again.
unsafe fn free_pools() {
    // SAFETY: the caller's promise.
    unsafe {
        Slot::pool().unload();
        Line::pool().unload();
        Wait::pool().unload();
        Hold::pool().unload();
    }
}

#[cfg(not(loom))]
mod linker {
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Relaxed;

    use async_pi_kernel::sys::process::{self, Hooks};

    /// Other threads run on during `exit`, so memory is freed only for `dlclose`.
    static IS_UNLOADING: AtomicBool = AtomicBool::new(false);

    #[used]
    #[unsafe(link_section = ".init_array")]
    static LOAD: extern "C" fn() = load;

    /// This one runs before the library's own `atexit` handlers.
    #[used]
    #[unsafe(link_section = ".fini_array")]
    static FIND_OUT_WHY: extern "C" fn() = find_out_why;

    /// This one runs after the destructors of the program's statics, which may use locks.
    #[used]
    #[unsafe(link_section = ".fini_array.00101")]
    static UNLOAD: extern "C" fn() = unload;

    extern "C" fn load() {
        process::install(&Hooks {
            thread_exiting: super::thread_exiting,
            forked: super::forked,
        });
    }

    extern "C" fn find_out_why() {
        IS_UNLOADING.store(process::is_certainly_not_exiting(), Relaxed);
    }

    extern "C" fn unload() {
        process::uninstall();
        if IS_UNLOADING.load(Relaxed) {
            // SAFETY: the code that could use them is about to be unmapped.
            unsafe { super::free_pools() };
        }
    }
}

/// Runs scenarios under loom, and fails them if anything is left in the graph.
#[cfg(loom)]
pub mod model {
    pub use async_pi_kernel::sys::model::*;

    use super::*;

    const MODEL: Model = Model {
        begin: || {
            // SAFETY: `Model` makes the same promise, and nothing outlives its execution.
            unsafe {
                free_pools();
                forked();
            }
            // Growing the pools takes many steps, and no scenario is about those.
            graph::reserve(0);
        },
        thread_exiting,
        end: || {
            let taken = [
                Line::pool().taken(),
                Wait::pool().taken(),
                Hold::pool().taken(),
            ];
            assert_eq!(taken, [0; 3], "lines, waits or holds are left");
        },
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
