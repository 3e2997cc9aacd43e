//! The futex operations, all process-private. See futex(2).

use std::time::{Duration, Instant};
use std::{io, ptr};

use super::{check, clock};
use crate::sys::shim::AtomicU32;

/// The fourth argument of the system call, which is a count or a pointer by operation.
enum Fourth {
    Nothing,
    Count(usize),
    Deadline(libc::timespec),
}

impl Fourth {
    fn monotonic(deadline: Option<Instant>) -> Self {
        deadline.map_or(Self::Nothing, |at| {
            Self::Deadline(clock::absolute(libc::CLOCK_MONOTONIC, at))
        })
    }
}

fn futex(
    word: &AtomicU32,
    operation: libc::c_int,
    value: u32,
    fourth: Fourth,
    second_word: Option<&AtomicU32>,
    last: u32,
) -> io::Result<()> {
    let fourth = match &fourth {
        Fourth::Nothing => ptr::null(),
        Fourth::Count(count) => ptr::without_provenance(*count),
        Fourth::Deadline(deadline) => ptr::from_ref(deadline),
    };
    let second_word = second_word.map_or(ptr::null_mut(), AtomicU32::as_ptr);
    let operation = operation | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the words and the deadline are borrowed for the whole call, and the kernel changes a
    // word only atomically.
    let returned = unsafe {
        libc::syscall(
            libc::SYS_futex,
            word.as_ptr(),
            operation,
            value,
            fourth,
            second_word,
            last,
        )
    };
    check(returned).map(drop)
}

/// Sleeps while `word` holds `expected`, until a wake or `deadline`. May return for no reason.
pub fn wait(word: &AtomicU32, expected: u32, deadline: Option<Instant>) {
    let any = libc::FUTEX_BITSET_MATCH_ANY as u32;
    // Every error means "look again".
    let _ = futex(
        word,
        libc::FUTEX_WAIT_BITSET,
        expected,
        Fourth::monotonic(deadline),
        None,
        any,
    );
}

/// Wakes a thread in [`wait`].
pub fn wake(word: &AtomicU32) {
    // Cannot fail on a word that no PI operation uses.
    let _ = futex(word, libc::FUTEX_WAKE, 1, Fourth::Nothing, None, 0);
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

/// Takes the PI futex `word`, boosting its owner meanwhile.
pub fn lock_pi(word: &AtomicU32, deadline: Option<Instant>) -> io::Result<()> {
    let lock = |operation, deadline| futex(word, operation, 0, deadline, None, 0);
    let Some(deadline) = deadline else {
        return persist(|| lock(libc::FUTEX_LOCK_PI, Fourth::Nothing));
    };
    match persist(|| lock(libc::FUTEX_LOCK_PI2, Fourth::monotonic(Some(deadline)))) {
        Err(error) if error.raw_os_error() == Some(libc::ENOSYS) => {}
        outcome => return outcome,
    }
    // Before Linux 5.14 the only timed form follows the wall clock. Waiting in slices keeps a step
    // of that clock from ending the wait early, and makes it unlikely to prolong it.
    loop {
        let slice = deadline.min(Instant::now() + Duration::from_millis(100));
        let slice = clock::absolute(libc::CLOCK_REALTIME, slice);
        match persist(|| lock(libc::FUTEX_LOCK_PI, Fourth::Deadline(slice))) {
            Err(error) if error.kind() == io::ErrorKind::TimedOut && Instant::now() < deadline => {}
            outcome => return outcome,
        }
    }
}

/// Hands the PI futex `word` to its top waiter.
pub fn unlock_pi(word: &AtomicU32) -> io::Result<()> {
    persist(|| futex(word, libc::FUTEX_UNLOCK_PI, 0, Fourth::Nothing, None, 0))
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
        Fourth::monotonic(deadline),
        Some(lock),
        0,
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
            Fourth::Count(0),
            Some(lock),
            current,
        )
    })
}

/// Whether the kernel has PI futexes. Some sandboxes and emulators do not.
pub fn probe_pi() -> io::Result<()> {
    let word = AtomicU32::new(0);
    lock_pi(&word, None)?;
    unlock_pi(&word)
}
