//! Thread ids, and the hooks that run when a thread exits and when the process forks.

use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::Tid;

/// Asks the kernel for the calling thread's id.
pub fn gettid() -> Tid {
    // SAFETY: the call takes no argument and cannot fail.
    unsafe { libc::syscall(libc::SYS_gettid) as Tid }
}

/// How many forks lie between the first process and this one.
#[inline]
pub fn fork_count() -> u32 {
    FORKS.load(Relaxed)
}

/// Has [`crate::lifecycle::thread_exiting`] called when the calling thread exits.
///
/// A `thread_local!` destructor would do, but registering one allocates, and an audio callback may
/// be the first code to get here on its thread. The first 32 pthread keys need no memory.
pub fn watch_thread_exit() {
    // SAFETY: `install` made the key before `main`. Its value is only ever compared with null.
    unsafe { libc::pthread_setspecific(EXIT_KEY.load(Relaxed) as _, ptr::dangling()) };
}

static FORKS: AtomicU32 = AtomicU32::new(0);
static EXIT_KEY: AtomicU32 = AtomicU32::new(0);

// Installing the hooks at load time spares every thread a once-lock, which would not inherit.
#[used]
#[unsafe(link_section = ".init_array")]
static INSTALL: extern "C" fn() = install;

extern "C" fn install() {
    extern "C" fn on_exit(_: *mut libc::c_void) {
        crate::lifecycle::thread_exiting();
    }
    unsafe extern "C" fn in_child() {
        FORKS.fetch_add(1, Relaxed);
        // SAFETY: a child of `fork` has one thread, which was not inside this crate.
        unsafe { crate::lifecycle::forked() };
    }

    let mut key = 0;
    // SAFETY: `key` is valid for the one write, and the hooks have the signatures asked for.
    let errors = unsafe {
        (
            libc::pthread_key_create(&mut key, Some(on_exit)),
            libc::pthread_atfork(None, None, Some(in_child)),
        )
    };
    assert_eq!(
        errors,
        (0, 0),
        "async-pi cannot install its thread-exit and fork hooks"
    );
    EXIT_KEY.store(key as _, Relaxed);
}
