//! An ordinary user whose `RLIMIT_RTPRIO` is 20.
//!
//! Raising that limit takes `CAP_SYS_RESOURCE`, which even root lacks on many test machines. So this
//! binary has its own `syscall` and `getrlimit`. In these tests' processes they answer as the kernel
//! would to such a user. The levels that they let through are set for real.

// Here variadic arguments are passed like named ones.
#![cfg(all(
    target_env = "gnu",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]

use std::io::ErrorKind;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::{mem, ptr};

use async_pi::sync::AsyncPiMutex;
use async_pi::{Priority, Refusal, Runtime};
use async_pi_tests::order::until;
use async_pi_tests::{kernel, own_process};
use libc::{c_int, c_long, c_void};

use crate::logger;
use crate::observe::{
    assert_fails, assert_mentions, assert_one_warning, assert_order_is_kept,
    level_of_boosted_owner, level_of_task, require, status,
};

const LIMIT: u8 = 20;
const REFUSED: Option<Refusal> = Some(Refusal::Limit(LIMIT as u64));

static STANDING_IN: AtomicBool = AtomicBool::new(false);

type Syscall = unsafe extern "C" fn(c_long, ...) -> c_long;

fn real_syscall() -> Syscall {
    // A once-lock would wait through `syscall`.
    static REAL: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
    // SAFETY: the name is a C string, and libc's function of that name has this type.
    unsafe {
        if REAL.load(Relaxed).is_null() {
            REAL.store(libc::dlsym(libc::RTLD_NEXT, c"syscall".as_ptr()), Relaxed);
        }
        mem::transmute::<*mut c_void, Syscall>(REAL.load(Relaxed))
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn syscall(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> c_long {
    let standing_in = STANDING_IN.load(Relaxed);
    // SAFETY: the caller's arguments suit the call: the third of `sched_setscheduler` points to the
    // level, and the second of `capget` to two sets of three words.
    unsafe {
        match number {
            libc::SYS_sched_setscheduler if standing_in && *(c as *const c_int) > LIMIT.into() => {
                *libc::__errno_location() = libc::EPERM;
                -1
            }
            libc::SYS_capget if standing_in => {
                *(b as *mut [[u32; 3]; 2]) = [[0; 3]; 2];
                0
            }
            _ => real_syscall()(number, a, b, c, d, e, f),
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn getrlimit(
    resource: libc::__rlimit_resource_t,
    limit: *mut libc::rlimit,
) -> c_int {
    // SAFETY: the caller's `limit` is valid for the write.
    unsafe {
        if resource != libc::RLIMIT_RTPRIO || !STANDING_IN.load(Relaxed) {
            return libc::prlimit(0, resource, ptr::null(), limit);
        }
        *limit = libc::rlimit {
            rlim_cur: LIMIT.into(),
            rlim_max: LIMIT.into(),
        };
    }
    0
}

fn limited(body: impl FnOnce()) {
    own_process::run_realtime(|| {
        STANDING_IN.store(true, Relaxed);
        body();
    });
}

#[test]
fn higher_levels_run_at_the_limit_and_the_status_says_so() {
    limited(|| {
        let (lines, runtime) = (logger::install(), Runtime::new().unwrap());
        assert_eq!(
            [10, 20].map(|level| level_of_task(&runtime, level)),
            [10, 20]
        );
        assert!(runtime.realtime_status().is_granted() && lines.events().is_empty());

        assert_eq!(
            [80, 21].map(|level| level_of_task(&runtime, level)),
            [20, 20]
        );
        let expected = [
            (80, Some(20), REFUSED),
            (21, Some(20), REFUSED),
            (20, Some(20), None),
            (10, Some(10), None),
        ];
        assert_eq!(status(&runtime), expected);
        let told = &["realtime:80", "RLIMIT_RTPRIO is 20", "runs at realtime:20"];
        assert_mentions(runtime.realtime_status(), told);
        assert_one_warning(&lines, told);
    });
}

#[test]
fn order_is_kept_among_the_levels_that_share_the_limit() {
    limited(|| assert_order_is_kept(&Runtime::new().unwrap(), [20, 50, 80]));
}

#[test]
fn a_boost_raises_a_worker_as_far_as_the_limit() {
    limited(|| assert_eq!(level_of_boosted_owner(&Runtime::new().unwrap(), 80), LIMIT));
}

#[test]
fn a_boost_raises_a_programs_thread_as_far_as_the_limit_and_puts_it_back() {
    static MUTEX: AsyncPiMutex<()> = AsyncPiMutex::new(());
    limited(|| {
        let (runtime, guard) = (Runtime::new().unwrap(), MUTEX.blocking_lock());
        runtime.spawn(Priority::realtime(80), async { drop(MUTEX.lock().await) });
        until("the thread is at the limit", || {
            kernel::level(kernel::tid()) == LIMIT
        });
        drop(guard);
        assert_eq!(kernel::level(kernel::tid()), 0);
    });
}

#[test]
fn required_holds_up_to_the_limit_and_fails_above_it() {
    limited(|| {
        assert_eq!(level_of_task(&require(&[10, 20]).unwrap(), 20), 20);
        let told = &["realtime:21", "RLIMIT_RTPRIO is 20"];
        assert_fails(require(&[10, 21]), ErrorKind::PermissionDenied, told);
    });
}
