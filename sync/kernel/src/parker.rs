//! Puts one thread to sleep until another wakes it, with a wake that anyone can repeat.
//!
//! | Flags                      | Meaning                                                        |
//! |----------------------------|----------------------------------------------------------------|
//! | none                       | running                                                        |
//! | `NOTIFIED`                 | running; the next park returns at once                         |
//! | `ASLEEP`                   | in the kernel, or on its way there; in epoll if `POLLING`      |
//! | `ASLEEP`, `NOTIFIED`       | a waker is about to make the system call, or was preempted     |
//! | `ASLEEP`, `NOTIFIED`, `RUNG` | the system call has been made                                |
//!
//! Only `RUNG` lets a waker skip the system call, so nobody depends on a preempted one. The rest of
//! the word counts parks, so that a late `RUNG` cannot land on the next one.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::time::Instant;

use crate::chore;
use crate::lock::Lock;
use crate::sys::futex;
use crate::sys::shim::AtomicU32;

const NOTIFIED: u32 = 1;
const ASLEEP: u32 = 2;
const POLLING: u32 = 4;
const RUNG: u32 = 8;
const FLAGS: u32 = 15;

/// One thread at a time parks here; any may unpark.
#[derive(Debug)]
pub struct Parker {
    word: AtomicU32,
    /// The eventfd that ends a `POLLING` sleep.
    bell: Lock<Option<Arc<File>>>,
}

impl Default for Parker {
    fn default() -> Self {
        Self::new()
    }
}

impl Parker {
    /// A parker that has not been notified.
    pub const fn new() -> Self {
        Self {
            word: AtomicU32::new(0),
            bell: Lock::new(None),
        }
    }

    /// Sleeps until [`unpark`](Self::unpark) or `deadline`, or for no reason. Returns whether it
    /// was unparked.
    pub fn park(&self, deadline: Option<Instant>) -> bool {
        let deadline = chore::before_sleep(deadline);
        self.sleep(ASLEEP, |word| futex::wait(&self.word, word, deadline))
    }

    /// Like [`park`](Self::park), but sleeps in `poll`, which must return when `bell` is written.
    pub fn park_in(&self, bell: &Arc<File>, poll: impl FnOnce()) -> bool {
        let old = self.bell.lock().replace(bell.clone());
        drop(old);
        self.sleep(ASLEEP | POLLING, |_| poll())
    }

    /// Whether a thread is parked here, and nobody has unparked it.
    pub fn is_parked(&self) -> bool {
        self.word.load(Acquire) & (ASLEEP | NOTIFIED) == ASLEEP
    }

    /// Consumes a notification, if there is one, without sleeping.
    pub fn take_notification(&self) -> bool {
        self.word.load(Relaxed) & NOTIFIED != 0 && self.sleep(ASLEEP, |_| ())
    }

    fn sleep(&self, flags: u32, sleep: impl FnOnce(u32)) -> bool {
        let quiet = self.word.load(Relaxed) & !FLAGS;
        if self
            .word
            .compare_exchange(quiet, quiet | flags, AcqRel, Acquire)
            .is_ok()
        {
            sleep(quiet | flags);
        }
        self.word.swap(quiet.wrapping_add(FLAGS + 1), AcqRel) & NOTIFIED != 0
    }

    /// Ends the current or the next park. When this returns, the kernel knows.
    pub fn unpark(&self) {
        let word = self.word.fetch_or(NOTIFIED, AcqRel) | NOTIFIED;
        if word & (ASLEEP | RUNG) != ASLEEP {
            return;
        }
        if word & POLLING == 0 {
            futex::wake(&self.word);
        } else if let Some(mut bell) = self.bell.lock().as_deref() {
            // An eventfd refuses a write only when it has counted to 2^64.
            let _ = bell.write(&1u64.to_ne_bytes());
        }
        // Failing means that the sleeper is up already.
        let _ = self
            .word
            .compare_exchange(word, word | RUNG, Relaxed, Relaxed);
    }

    /// Lets go of the eventfd given to [`park_in`](Self::park_in).
    pub fn drop_bell(&self) {
        let bell = self.bell.lock().take();
        drop(bell);
    }

    /// Returns to the state of a new parker.
    ///
    /// # Safety
    ///
    /// Nobody may be using it.
    pub unsafe fn reset(&self) {
        self.word.store(0, Relaxed);
        // SAFETY: the caller's promise.
        unsafe { self.bell.reset(None) };
    }
}
