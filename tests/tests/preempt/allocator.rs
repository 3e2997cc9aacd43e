//! An allocator that inherits priority.
//!
//! The system's does not, which is a stated limit of async-pi. The crowd allocates all the time, so
//! without this the test would measure that limit.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::OnceLock;

use async_pi_tests::pthread::PthreadPiMutex;

pub struct Inheriting;

fn exclusively<R>(call: impl FnOnce() -> R) -> R {
    static MUTEX: PthreadPiMutex = PthreadPiMutex::uninitialized();
    // The first allocation comes before the second thread, so nobody ever waits here.
    static READY: OnceLock<()> = OnceLock::new();
    // SAFETY: this runs once, before any use.
    READY.get_or_init(|| unsafe { MUTEX.initialize() });
    let _guard = MUTEX.lock();
    call()
}

// SAFETY: each call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Inheriting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        exclusively(|| unsafe { System.alloc(layout) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        exclusively(|| unsafe { System.dealloc(block, layout) });
    }
}
