//! What becomes of the heap when a thread exits, the process forks, or this code is unloaded.

use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::{arena, cache, pages};

const NO_KEY: u32 = u32::MAX;

static EXIT_KEY: AtomicU32 = AtomicU32::new(NO_KEY);

// The number puts the first before the program's own constructors, and so our fork handler before theirs,
// which may allocate. It puts the second after their destructors, which may free.
#[used]
#[unsafe(link_section = ".init_array.00101")]
static LOADED: extern "C" fn() = loaded;
#[used]
#[unsafe(link_section = ".fini_array.00101")]
static UNLOADING: extern "C" fn() = unloading;

/// Has the calling thread's cache closed when it exits, and says whether that worked.
///
/// Libc calls a key's destructor after those of `thread_local!`. The first 32 keys need no memory.
pub fn watch_thread_exit() -> bool {
    let key = EXIT_KEY.load(Relaxed);
    // SAFETY: `loaded` made the key. Its value is only ever compared with null.
    key != NO_KEY && unsafe { libc::pthread_setspecific(key as _, ptr::dangling()) } == 0
}

extern "C" fn loaded() {
    extern "C" fn thread_exiting(_: *mut libc::c_void) {
        cache::close();
    }
    unsafe extern "C" fn in_child() {
        // These take no lock: the first to be taken in a child runs other handlers, which may allocate.
        // SAFETY: a child has one thread, and that is inside `fork`.
        unsafe {
            arena::forked();
            pages::forked();
        }
    }

    let mut key = 0;
    // SAFETY: `key` is valid for the one write, and the handlers have the signatures asked for.
    unsafe {
        libc::pthread_atfork(None, None, Some(in_child));
        // Without a key, threads keep no cache.
        if libc::pthread_key_create(&mut key, Some(thread_exiting)) == 0 {
            EXIT_KEY.store(key as _, Relaxed);
        }
    }
}

/// This also runs at `exit`, while other threads go on, so it gives up only what nobody uses.
extern "C" fn unloading() {
    let key = EXIT_KEY.swap(NO_KEY, Relaxed);
    if key != NO_KEY {
        // SAFETY: `loaded` made the key, and the swap lets one caller delete it.
        unsafe { libc::pthread_key_delete(key as _) };
    }
    cache::close();
    arena::trim();
    pages::end_reserve();
    pages::trim();
}
