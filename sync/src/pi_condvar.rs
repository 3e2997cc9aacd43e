//! The condition variable for threads.

use std::time::{Duration, Instant};
use std::{fmt, mem};

use crate::{Notifier, PiMutexGuard};
use async_pi_graph::policy::{RawCondvar, ThreadLock};

/// A condition variable for [`PiMutex`](crate::PiMutex).
///
/// Waiters are notified by effective priority. A notification moves them straight onto their mutex,
/// where they boost its owner, and they take it in that order. There are no spurious wake-ups.
///
/// ```
/// use async_pi_sync::{PiCondvar, PiMutex};
///
/// static READY: PiMutex<bool> = PiMutex::new(false);
/// static CHANGED: PiCondvar = PiCondvar::new();
///
/// std::thread::spawn(|| {
///     *READY.lock() = true;
///     CHANGED.notify_one();
/// });
/// assert!(*CHANGED.wait_while(READY.lock(), |ready| !*ready));
/// ```
///
/// # Panics
///
/// Waiting panics where [`PiMutex::lock`](crate::PiMutex::lock) would, if a waiter can
/// never get its mutex back.
pub struct PiCondvar {
    waiters: RawCondvar,
}

/// Whether a [`PiCondvar`] wait ended for lack of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// True if no notification came. One that came together with the timeout counts.
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

impl PiCondvar {
    /// A condvar with no waiters.
    pub const fn new() -> Self {
        Self {
            waiters: RawCondvar::for_threads(),
        }
    }

    /// Unlocks the mutex and waits for a notification, in one step. Returns with the mutex held.
    #[track_caller]
    pub fn wait<'a, T: ?Sized>(&self, guard: PiMutexGuard<'a, T>) -> PiMutexGuard<'a, T> {
        self.wait_timeout(guard, Duration::MAX).0
    }

    /// Waits for as long as `condition` holds. It is called with the mutex held, first of all.
    #[track_caller]
    pub fn wait_while<'a, T: ?Sized>(
        &self,
        mut guard: PiMutexGuard<'a, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> PiMutexGuard<'a, T> {
        while condition(&mut guard) {
            guard = self.wait(guard);
        }
        guard
    }

    /// Like [`wait`](Self::wait), but stops waiting for a notification after `timeout` on the
    /// monotonic clock. It still returns only with the mutex held.
    #[track_caller]
    pub fn wait_timeout<'a, T: ?Sized>(
        &self,
        guard: PiMutexGuard<'a, T>,
        timeout: Duration,
    ) -> (PiMutexGuard<'a, T>, WaitTimeoutResult) {
        let (mutex, tid) = (guard.mutex, ThreadLock::caller());
        mem::forget(guard);
        match self
            .waiters
            .block(&mutex.lock, Instant::now().checked_add(timeout))
        {
            Ok(notified) => (mutex.guard(tid), WaitTimeoutResult(!notified)),
            Err(refusal) => refusal.panic(),
        }
    }

    /// Moves the top waiter to its mutex. Returns whether there was one.
    pub fn notify_one(&self) -> bool {
        self.waiters.notify_one()
    }

    /// Moves every waiter to its mutex. Returns how many there were.
    pub fn notify_all(&self) -> usize {
        self.waiters.notify_all()
    }

    /// Has those who wait to be notified lend their priority to the calling task or thread, until the result
    /// is dropped. There may be any number of notifiers, and each is boosted.
    pub fn adopt(&self) -> Notifier {
        Notifier::new(|id| self.waiters.add_owner(id))
    }
}

impl Default for PiCondvar {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for PiCondvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PiCondvar").finish_non_exhaustive()
    }
}
