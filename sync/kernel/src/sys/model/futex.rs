//! The futex operations, as futex(2) describes them. Each touches its word, so loom orders it
//! with every other use of that word.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;
use std::{io, ptr};

use libc::{FUTEX_TID_MASK, FUTEX_WAITERS};

use crate::sys::Tid;
use crate::sys::model::kernel::{self, Address, Sleep};
use crate::sys::shim::AtomicU32;

fn address(word: &AtomicU32) -> Address {
    ptr::from_ref(word).addr()
}

/// Returns what the word held. It orders no memory, so the callers' own orderings are what is checked.
fn change(word: &AtomicU32, change: impl Fn(u32) -> Option<u32>) -> u32 {
    word.update(Relaxed, Relaxed, change)
        .unwrap_or_else(|held| held)
}

fn read(word: &AtomicU32) -> u32 {
    change(word, |_| None)
}

/// Sleeps while `word` holds `expected`, until a wake.
pub fn wait(word: &AtomicU32, expected: u32, deadline: Option<Instant>) {
    if read(word) == expected {
        kernel::sleep(Sleep::Futex {
            word: address(word),
            timed: deadline.is_some(),
        });
    }
}

/// Wakes a thread in [`wait`].
pub fn wake(word: &AtomicU32) {
    read(word);
    let futex = address(word);
    let on_it = |sleep| matches!(sleep, Sleep::Futex { word, .. } if word == futex);
    if let Some(sleeper) = kernel::top_sleeper(on_it) {
        kernel::wake(sleeper);
    }
}

/// Takes the PI futex `word` for `tid`, or else returns the sleep in which it has to wait.
fn take(word: &AtomicU32, tid: Tid) -> io::Result<Option<Sleep>> {
    let held = change(word, |held| match held & FUTEX_TID_MASK {
        0 => Some(tid),
        owner => (owner != tid).then_some(held | FUTEX_WAITERS),
    });
    match held & FUTEX_TID_MASK {
        0 => Ok(None),
        owner if owner == tid => Err(io::Error::from_raw_os_error(libc::EDEADLK)),
        owner => Ok(Some(Sleep::PiFutex {
            word: address(word),
            owner,
        })),
    }
}

/// Takes the PI futex `word`, boosting its owner meanwhile.
pub fn lock_pi(word: &AtomicU32, _until: Instant, _exact: bool) -> io::Result<()> {
    if let Some(sleep) = take(word, kernel::current())? {
        kernel::sleep(sleep);
    }
    Ok(())
}

/// Hands the PI futex `word` to its top waiter.
pub fn unlock_pi(word: &AtomicU32) -> io::Result<()> {
    let futex = address(word);
    let on_it = |sleep| matches!(sleep, Sleep::PiFutex { word, .. } if word == futex);
    // As in Linux, the bit stays set for the heir, whether or not others wait. Clearing it first makes
    // a thread that arrives before the second write change the word, so that the choice is made again.
    change(word, |held| Some(held & FUTEX_TID_MASK));
    let heir = Cell::new(None);
    change(word, |_| {
        heir.set(kernel::top_sleeper(on_it));
        Some(heir.get().map_or(0, |tid| tid | FUTEX_WAITERS))
    });
    if let Some(heir) = heir.get() {
        kernel::hand_over(futex, heir);
    }
    Ok(())
}

/// Sleeps while `word` holds `expected`, to be moved to a lock by [`requeue_pi`].
pub fn wait_requeue_pi(
    word: &AtomicU32,
    expected: u32,
    _lock: &AtomicU32,
    _deadline: Option<Instant>,
) -> io::Result<()> {
    if read(word) != expected {
        return Err(io::Error::from_raw_os_error(libc::EAGAIN));
    }
    kernel::sleep(Sleep::Requeue {
        word: address(word),
    });
    Ok(())
}

/// Moves the thread asleep on `word`, if any, to `lock`.
pub fn requeue_pi(word: &AtomicU32, current: u32, lock: &AtomicU32) -> io::Result<()> {
    assert_eq!(read(word), current, "the word changed during a requeue");
    let on_it = Sleep::Requeue {
        word: address(word),
    };
    if let Some(sleeper) = kernel::top_sleeper(|sleep| sleep == on_it) {
        match take(lock, sleeper)? {
            Some(sleep) => kernel::requeue(sleeper, sleep),
            None => kernel::wake(sleeper),
        }
    }
    Ok(())
}

/// The model always has PI futexes.
pub fn probe_pi() -> io::Result<()> {
    Ok(())
}
