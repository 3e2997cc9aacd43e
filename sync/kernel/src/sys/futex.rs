//! The futex operations, all process-private. See futex(2).

use std::time::{Duration, Instant};
use std::{io, ptr};

use super::{check, clock};
use crate::sys::shim::AtomicU32;

/// The kernel's `timespec`, with fields of one width. Libc's follows its own `time_t`, whatever the call.
#[repr(C)]
struct Timespec<T>(T, T);

/// An operation on `word`. The requeueing ones also take a `second` word, and a `last` number.
fn futex(
    word: &AtomicU32,
    operation: libc::c_int,
    value: u32,
    deadline: Option<Duration>,
    (second, last): (Option<&AtomicU32>, u32),
) -> io::Result<()> {
    let (operation, second) = (
        operation | libc::FUTEX_PRIVATE_FLAG,
        second.map_or(ptr::null_mut(), AtomicU32::as_ptr),
    );
    let call = |number, deadline: *const ()| {
        // SAFETY: the words and the deadline are borrowed for the whole call, and the kernel changes a word
        // only atomically.
        check(unsafe {
            libc::syscall(
                number,
                word.as_ptr(),
                operation,
                value,
                deadline,
                second,
                last,
            )
        })
        .map(drop)
    };
    fn pointer<T>(deadline: &Option<Timespec<T>>) -> *const () {
        deadline
            .as_ref()
            .map_or(ptr::null(), |deadline| ptr::from_ref(deadline).cast())
    }
    let wide = |at: Duration| {
        Timespec(
            at.as_secs().try_into().unwrap_or(i64::MAX),
            at.subsec_nanos().into(),
        )
    };
    let narrow = |at: Duration| {
        Timespec(
            at.as_secs().try_into().unwrap_or(i32::MAX),
            at.subsec_nanos() as i32,
        )
    };
    match call(SYS_FUTEX_TIME64, pointer(&deadline.map(wide))) {
        Err(error)
            if SYS_FUTEX_TIME64 != libc::SYS_futex
                && error.raw_os_error() == Some(libc::ENOSYS) =>
        {
            call(libc::SYS_futex, pointer(&deadline.map(narrow)))
        }
        outcome => outcome,
    }
}

/// The call that takes 64-bit times. On 32-bit targets it is a second one, from Linux 5.1.
const SYS_FUTEX_TIME64: libc::c_long =
    if cfg!(any(target_pointer_width = "64", target_arch = "x86_64")) {
        libc::SYS_futex
    } else if cfg!(any(target_arch = "mips", target_arch = "mips32r6")) {
        4422
    } else {
        422
    };

fn monotonic(deadline: Instant) -> Duration {
    clock::reading_at(libc::CLOCK_MONOTONIC, deadline)
}

/// Sleeps while `word` holds `expected`, until a wake or `deadline`. May return for no reason.
pub fn wait(word: &AtomicU32, expected: u32, deadline: Option<Instant>) {
    let any = libc::FUTEX_BITSET_MATCH_ANY as u32;
    // Every error means "look again".
    let _ = futex(
        word,
        libc::FUTEX_WAIT_BITSET,
        expected,
        deadline.map(monotonic),
        (None, any),
    );
}

/// Wakes a thread in [`wait`].
pub fn wake(word: &AtomicU32) {
    // Cannot fail on a word that no PI operation uses.
    let _ = futex(word, libc::FUTEX_WAKE, 1, None, (None, 0));
}

/// Repeats an operation that met an exiting owner or a changing word. The kernel does the waiting.
fn persist(mut operation: impl FnMut() -> io::Result<()>) -> io::Result<()> {
    loop {
        match operation() {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EINTR)) => {}
            outcome => return outcome,
        }
    }
}

/// Takes the PI futex `word`, boosting its owner meanwhile, or gives up at about `until`. A step of the wall
/// clock moves that, unless it is `exact` and Linux is at least 5.14.
pub fn lock_pi(word: &AtomicU32, until: Instant, exact: bool) -> io::Result<()> {
    if exact {
        match persist(|| {
            futex(
                word,
                libc::FUTEX_LOCK_PI2,
                0,
                Some(monotonic(until)),
                (None, 0),
            )
        }) {
            Err(error) if error.raw_os_error() == Some(libc::ENOSYS) => {}
            outcome => return outcome,
        }
    }
    let until = clock::reading_at(libc::CLOCK_REALTIME, until);
    persist(|| futex(word, libc::FUTEX_LOCK_PI, 0, Some(until), (None, 0)))
}

/// Hands the PI futex `word` to its top waiter.
pub fn unlock_pi(word: &AtomicU32) -> io::Result<()> {
    persist(|| futex(word, libc::FUTEX_UNLOCK_PI, 0, None, (None, 0)))
}

/// Sleeps while `word` holds `expected`, to be moved to `lock` by [`requeue_pi`]. The caller holds
/// `lock` if, and only if, this returns `Ok`.
pub fn wait_requeue_pi(
    word: &AtomicU32,
    expected: u32,
    lock: &AtomicU32,
    deadline: Option<Instant>,
) -> io::Result<()> {
    futex(
        word,
        libc::FUTEX_WAIT_REQUEUE_PI,
        expected,
        deadline.map(monotonic),
        (Some(lock), 0),
    )
}

/// Moves the thread asleep on `word`, if any, to `lock`. Nobody may change `word` from `current`
/// during the call.
pub fn requeue_pi(word: &AtomicU32, current: u32, lock: &AtomicU32) -> io::Result<()> {
    persist(|| {
        futex(
            word,
            libc::FUTEX_CMP_REQUEUE_PI,
            1,
            // In place of a deadline goes how many more to move, which is 0.
            None,
            (Some(lock), current),
        )
    })
}

/// Whether the kernel has PI futexes. Some sandboxes and emulators do not.
pub fn probe_pi() -> io::Result<()> {
    let word = AtomicU32::new(0);
    lock_pi(&word, Instant::now(), false)?;
    unlock_pi(&word)
}
