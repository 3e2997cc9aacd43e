//! Counts uses of the heap, by Rust's allocator and by libc on its own account.

use std::alloc::{GlobalAlloc, Layout, System};
use std::backtrace::Backtrace;
use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use async_pi_tests::kernel;

/// How many rounds warm a workload up, and how many more are then watched.
pub const ROUNDS: usize = 100;

static PROCESS_WATCHED: AtomicBool = AtomicBool::new(false);
static USES: Mutex<Uses> = Mutex::new(Uses::NONE);

thread_local! {
    static THREAD_WATCHED: Cell<bool> = const { Cell::new(false) };
    static RECORDING: Cell<bool> = const { Cell::new(false) };
}

/// Allocations and frees. One that goes through both allocators counts twice.
pub struct Uses {
    pub count: usize,
    first: Option<Backtrace>,
}

impl Uses {
    const NONE: Self = Self {
        count: 0,
        first: None,
    };

    fn take() -> Self {
        std::mem::replace(&mut USES.lock().unwrap(), Self::NONE)
    }

    #[track_caller]
    pub fn assert_none(self) {
        if let Some(first) = self.first {
            panic!("the heap was used {} times, first at:\n{first}", self.count);
        }
    }
}

fn record() {
    // The main thread is the test harness's.
    let watched = THREAD_WATCHED.get()
        || PROCESS_WATCHED.load(SeqCst) && kernel::tid() as u32 != std::process::id();
    if watched && !RECORDING.replace(true) {
        let mut uses = USES.lock().unwrap();
        uses.count += 1;
        uses.first.get_or_insert_with(Backtrace::force_capture);
        drop(uses);
        RECORDING.set(false);
    }
}

/// What the calling thread does during `body`. The test needs a process of its own.
pub fn on_this_thread(body: impl FnOnce()) -> Uses {
    THREAD_WATCHED.set(true);
    body();
    THREAD_WATCHED.set(false);
    Uses::take()
}

/// What all threads do during later calls of `round`. The test needs a process of its own.
pub fn once_warm(mut round: impl FnMut()) -> Uses {
    (0..ROUNDS).for_each(|_| round());
    PROCESS_WATCHED.store(true, SeqCst);
    (0..ROUNDS).for_each(|_| round());
    PROCESS_WATCHED.store(false, SeqCst);
    Uses::take()
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: each call is passed on unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        record();
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        record();
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

/// glibc calls these in place of its own, as it does to register a thread-local's destructor.
#[cfg(target_env = "gnu")]
mod glibc {
    use std::ffi::c_void;

    unsafe extern "C" {
        safe fn __libc_malloc(size: usize) -> *mut c_void;
        safe fn __libc_calloc(count: usize, size: usize) -> *mut c_void;
        fn __libc_realloc(block: *mut c_void, size: usize) -> *mut c_void;
    }

    #[unsafe(no_mangle)]
    extern "C" fn malloc(size: usize) -> *mut c_void {
        super::record();
        __libc_malloc(size)
    }

    #[unsafe(no_mangle)]
    extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
        super::record();
        __libc_calloc(count, size)
    }

    #[unsafe(no_mangle)]
    unsafe extern "C" fn realloc(block: *mut c_void, size: usize) -> *mut c_void {
        super::record();
        // SAFETY: the caller's promise.
        unsafe { __libc_realloc(block, size) }
    }

    #[test]
    fn it_sees_what_libc_allocates_for_itself() {
        async_pi_tests::own_process::run(|| {
            let uses = super::on_this_thread(|| {
                // SAFETY: the argument is a C string, and its copy is freed once.
                unsafe { libc::free(std::hint::black_box(libc::strdup(c"copy".as_ptr())).cast()) }
            });
            assert_eq!(uses.count, 1);
        });
    }
}

#[test]
fn it_sees_what_a_task_allocates() {
    use crate::actor::Stage;

    async_pi_tests::own_process::run(|| {
        let stage = Stage::plain();
        let mut actor = stage.actor(async_pi::Priority::MIN, async |mut cues| {
            loop {
                cues.next().await;
                std::hint::black_box(Box::new(1));
            }
        });
        assert!(once_warm(|| actor.step()).count >= ROUNDS);
    });
}
