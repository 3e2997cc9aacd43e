//! Thread ids, and the hooks that run when a thread exits, the process forks, or this code is unloaded.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32};

use super::Tid;

/// How many forks in a row a lock can be held across.
const GENERATIONS: usize = 16;
const NO_KEY: u32 = u32::MAX;

const UNWATCHED: u32 = 0;
const RUNNING: u32 = 1;
const EXITING: u32 = 2;

static LIFE: AtomicU32 = AtomicU32::new(UNWATCHED);
static HOOKS: AtomicPtr<Hooks> = AtomicPtr::new(ptr::null_mut());
static EXIT_KEY: AtomicU32 = AtomicU32::new(NO_KEY);
static FORKS: AtomicU32 = AtomicU32::new(0);
/// The ids of the thread that made this process by forking: its own, and then those in its ancestors.
static LINEAGE: [AtomicU32; GENERATIONS] = [const { AtomicU32::new(0) }; GENERATIONS];

thread_local! {
    /// 0 while unknown.
    static TID: Cell<Tid> = const { Cell::new(0) };
    /// While the thread is inside `fork`, the id with which it went in.
    static FORKING: Cell<Option<Tid>> = const { Cell::new(None) };
}

/// What the floor above does about the life of threads and of the process.
#[derive(Debug)]
pub struct Hooks {
    /// Runs on a thread that has called [`watch_thread_exit`], as it exits.
    pub thread_exiting: fn(),
    /// Runs in a child of `fork`, on its only thread, before that takes any lock.
    pub forked: unsafe fn(),
}

/// The calling thread's id.
#[inline]
pub fn tid() -> Tid {
    match TID.get() {
        0 => look_up_tid(),
        tid => tid,
    }
}

/// A program's own fork handlers may run before ours. So the id is not cached during a fork, and whoever
/// asks for it first in the child finds out where it is.
#[cold]
fn look_up_tid() -> Tid {
    let tid = gettid();
    match FORKING.get() {
        None => TID.set(tid),
        Some(before) if before != tid => in_child(),
        Some(_) => {}
    }
    tid
}

fn gettid() -> Tid {
    // SAFETY: the call takes no argument and cannot fail.
    unsafe { libc::syscall(libc::SYS_gettid) as Tid }
}

/// How many forks lie between the first process and this one.
#[inline]
pub fn fork_count() -> u32 {
    FORKS.load(Relaxed)
}

/// The present id of the thread that was `tid` before it forked, if there is one.
pub fn renamed_by_fork(tid: Tid) -> Option<Tid> {
    let [present, former @ ..] = &LINEAGE;
    // SAFETY: signal 0 only asks whether the id has been given to another thread of this process.
    let is_reused = || unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), tid, 0) } == 0;
    (former.iter().any(|former| former.load(Relaxed) == tid) && !is_reused())
        .then(|| present.load(Relaxed))
}

/// Has [`Hooks::thread_exiting`] called when the calling thread exits.
///
/// A `thread_local!` destructor would do, but registering one allocates, and an audio callback may
/// be the first code to get here on its thread. The first 32 pthread keys need no memory.
pub fn watch_thread_exit() {
    let key = EXIT_KEY.load(Relaxed);
    if key != NO_KEY {
        // SAFETY: `install` made the key. Its value is only ever compared with null.
        unsafe { libc::pthread_setspecific(key as _, ptr::dangling()) };
    }
}

/// Installs `hooks`. Call it once, as this code is loaded, which spares every thread a once-lock.
pub fn install(hooks: &'static Hooks) {
    extern "C" fn on_exit(_: *mut libc::c_void) {
        (installed().thread_exiting)();
    }
    extern "C" fn before_fork() {
        FORKING.set(Some(gettid()));
        TID.set(0);
    }
    extern "C" fn in_parent() {
        FORKING.set(None);
    }

    HOOKS.store(ptr::from_ref(hooks).cast_mut(), Release);
    let mut key = 0;
    // SAFETY: `key` is valid for the one write, and the handlers have the signatures asked for.
    let errors = unsafe {
        (
            libc::pthread_key_create(&mut key, Some(on_exit)),
            libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)),
        )
    };
    assert_eq!(
        errors,
        (0, 0),
        "async-pi cannot install its thread-exit and fork hooks"
    );
    EXIT_KEY.store(key as _, Relaxed);
}

/// Keeps threads that exit later from calling into code that is gone. Libc drops the fork handlers of an
/// unloaded library by itself.
pub fn uninstall() {
    let key = EXIT_KEY.swap(NO_KEY, Relaxed);
    if key != NO_KEY {
        // SAFETY: `install` made the key, and the swap lets one caller delete it.
        unsafe { libc::pthread_key_delete(key as _) };
    }
}

/// Begins to watch for `exit`. It may allocate.
///
/// A handler that is registered while libraries are first loaded runs only after their destructors, so this
/// cannot be part of [`install`].
pub fn watch_exit() {
    extern "C" fn note() {
        LIFE.store(EXITING, Relaxed);
    }
    let is_first = LIFE
        .compare_exchange(UNWATCHED, RUNNING, Relaxed, Relaxed)
        .is_ok();
    // SAFETY: the handler has the signature asked for.
    if is_first && unsafe { libc::atexit(note) } != 0 {
        LIFE.store(UNWATCHED, Relaxed);
    }
}

/// Whether [`watch_exit`] has been called, and `exit` has not.
pub fn is_certainly_not_exiting() -> bool {
    LIFE.load(Relaxed) == RUNNING
}

fn installed() -> &'static Hooks {
    // SAFETY: only the handlers call this, which `install` registers after storing a static reference.
    unsafe { &*HOOKS.load(Acquire) }
}

extern "C" fn in_child() {
    let Some(before) = FORKING.take() else { return };
    let was_survivor = LINEAGE[0].swap(before, Relaxed) == before;
    let mut newer = gettid();
    for (age, id) in LINEAGE.iter().enumerate() {
        newer = id.swap(if age < 2 || was_survivor { newer } else { 0 }, Relaxed);
    }
    FORKS.fetch_add(1, Relaxed);
    // SAFETY: a child of `fork` has one thread, and taking a lock begins by asking for its id.
    unsafe { (installed().forked)() };
}
