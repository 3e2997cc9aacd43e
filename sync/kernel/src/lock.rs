//! The PI futex under every lock that threads take.
//!
//! | Word                  | Meaning                                                         |
//! |-----------------------|-----------------------------------------------------------------|
//! | 0                     | free                                                            |
//! | TID                   | held; unlocking is one compare-and-swap                         |
//! | TID, `FUTEX_WAITERS`  | held, and the kernel has waiters: only it may hand the lock on  |
//! | … `FUTEX_OWNER_DIED`  | the kernel handed it on because its owner exited                |

use std::cell::{Cell, UnsafeCell};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};
use std::{fmt, hint, io};

use crate::sys::process::{self, tid};
use crate::sys::shim::{AtomicBool, AtomicU32, thread_local};
use crate::sys::{Tid, clock, futex};

/// How often to look at a held lock before asking the kernel. If the owner was preempted on this
/// CPU, the time is lost, so it is about a microsecond.
const SPINS: u32 = 48;

/// The same for a thread that has no deadline. Once one thread sleeps in the kernel, the lock is
/// handed to it while it is still waking up, and all who give up during that time queue behind it,
/// for good. Outlasting a wake-up ends such a convoy.
const PATIENT_SPINS: u32 = SPINS * 64;

/// How long a thread waits for a PI futex before it asks the kernel again.
pub const REMINDER: Duration = Duration::from_millis(2);

/// Calls `ask` with one short deadline after another, until it gives an answer or `deadline` has passed. This is
/// how every inheriting lock is waited for.
///
/// When Linux hands a PI futex to a waiter, it does not note that the new owner inherits from those still
/// waiting, because they are no higher. If that owner is then lowered, it falls below them until a waiter
/// arrives. Arriving again puts a bound on that.
pub fn ask_repeatedly<T>(
    every: Duration,
    deadline: Option<Instant>,
    mut ask: impl FnMut(Instant) -> Option<T>,
) -> Option<T> {
    loop {
        let next = Instant::now() + every;
        let asking = ASKING.with(Cell::get);
        asking.inspect(|asking| {
            asking
                .0
                .store(clock::nanoseconds(libc::CLOCK_MONOTONIC_COARSE), Relaxed)
        });
        let answer = ask(deadline.map_or(next, |deadline| deadline.min(next)));
        asking.inspect(|asking| asking.0.store(0, Relaxed));
        if answer.is_some() || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return answer;
        }
    }
}

/// Since when a thread has been in one call of [`ask_repeatedly`]'s `ask`, or 0. Only a hint, so loom need not see it.
#[derive(Debug)]
pub(crate) struct Asking(std::sync::atomic::AtomicU64);

impl Asking {
    pub const fn new() -> Self {
        Self(std::sync::atomic::AtomicU64::new(0))
    }

    /// Makes `asking` the calling thread's.
    pub fn attach(asking: Option<&'static Self>) {
        ASKING.with(|own| own.set(asking));
    }

    /// How long it has been. Much more than [`REMINDER`] means that the owner has kept the thread's CPU, at the
    /// thread's level, all that time.
    pub fn duration(&self) -> Duration {
        match self.0.load(Relaxed) {
            0 => Duration::ZERO,
            since => clock::read(libc::CLOCK_MONOTONIC_COARSE)
                .saturating_sub(Duration::from_nanos(since)),
        }
    }
}

thread_local! {
    static ASKING: Cell<Option<&'static Asking>> = const { Cell::new(None) };
    static PATIENT_UNLESS: Cell<Option<&'static AtomicBool>> = const { Cell::new(None) };
}

/// Has the calling thread prefer throughput to latency when a lock is held, while `hurried` is false.
#[inline]
pub fn set_patient_unless(hurried: Option<&'static AtomicBool>) {
    PATIENT_UNLESS.with(|cell| cell.set(hurried));
}

/// Why a contended lock was not taken.
#[derive(Debug)]
pub enum Refusal {
    /// The deadline passed.
    TimedOut,
    /// The caller holds the lock, or its owner waits for one that the caller holds.
    Deadlock,
    /// The owner exited without unlocking.
    Abandoned,
    /// The kernel has no PI futexes.
    Unsupported(io::Error),
}

impl Refusal {
    /// Panics with what happened, and what to do.
    #[cold]
    #[track_caller]
    pub fn panic(self) -> ! {
        match self {
            Self::TimedOut => unreachable!("a lock without a deadline timed out"),
            Self::Deadlock => panic!(
                "deadlock: this thread already holds the PiMutex, or its owner waits for a lock that this \
                 thread holds. Take locks in one order everywhere."
            ),
            Self::Abandoned => panic!(
                "the owner of this PiMutex exited without dropping its guard, so it stays locked. Use a \
                 robust lock from the `posix` module to recover from that."
            ),
            Self::Unsupported(error) => {
                panic!(
                    "the kernel refuses PI futexes ({error}). async-pi cannot run in this sandbox or emulator."
                )
            }
        }
    }
}

/// A PI futex that guards nothing by itself.
///
/// Its operations are `SeqCst` so that `PiMutex` can order them with its graph
/// entry. That is the same instruction as acquire or release on x86-64, and nearly so on ARM.
#[derive(Debug, Default)]
pub struct RawLock {
    word: AtomicU32,
}

impl RawLock {
    /// A free lock.
    pub const fn new() -> Self {
        Self {
            word: AtomicU32::new(0),
        }
    }

    /// The futex itself.
    pub fn word(&self) -> &AtomicU32 {
        &self.word
    }

    /// The thread that holds it.
    pub fn owner(&self) -> Option<Tid> {
        Some(self.word.load(SeqCst) & libc::FUTEX_TID_MASK).filter(|&tid| tid != 0)
    }

    /// Takes it for the calling thread, `tid`, if it is free.
    #[inline]
    pub fn try_lock(&self, tid: Tid) -> bool {
        self.word.compare_exchange(0, tid, SeqCst, Relaxed).is_ok()
    }

    /// Tries for a bounded time, in case the owner is running on another CPU.
    pub fn spin(&self, tid: Tid) -> bool {
        if cfg!(loom) {
            return false;
        }
        let hurried = PATIENT_UNLESS.with(Cell::get);
        let is_patient = || hurried.is_some_and(|hurried| !hurried.load(Relaxed));
        let mut spins = 0;
        while spins < PATIENT_SPINS && (spins < SPINS || is_patient()) {
            // Each look takes the cache line from the owner. Looking seldom lets a busy owner take the lock
            // several times in a row with its data at hand, which serves throughput better than turns. But a
            // lock that is hardly ever free takes frequent looks, and the kernel is worse than either.
            let pause = if is_patient() && spins < PATIENT_SPINS / 2 {
                spins.clamp(1, 2 * SPINS)
            } else {
                1
            };
            (0..pause).for_each(|_| hint::spin_loop());
            if self.word.load(Relaxed) == 0 && self.try_lock(tid) {
                return true;
            }
            spins += pause;
        }
        false
    }

    /// Takes a lock whose owner waits for nothing but other such locks.
    #[inline]
    pub fn lock(&self) {
        self.lock_as(tid());
    }

    /// The same, for a caller that has its id at hand.
    #[inline]
    pub fn lock_as(&self, tid: Tid) {
        #[cold]
        fn contended(raw: &RawLock, tid: Tid) {
            if !raw.spin(tid)
                && let Err(refusal) = raw.block(None, |_| true)
            {
                refusal.panic();
            }
        }
        if !self.try_lock(tid) {
            contended(self, tid);
        }
    }

    /// Waits in the kernel, which boosts the owner. If that sees a cycle, `is_deadlock` is told whether this was
    /// the first try, and says whether to give up.
    pub fn block(
        &self,
        deadline: Option<Instant>,
        is_deadlock: impl Fn(bool) -> bool,
    ) -> Result<(), Refusal> {
        let mut is_first_try = true;
        let ask = |until| {
            let is_first_try = std::mem::take(&mut is_first_try);
            let Err(error) = futex::lock_pi(&self.word, until, deadline.is_some()) else {
                // A reference obtained through a leaked guard can outlive its thread, so the data must stay
                // out of reach: the caller keeps the futex and never unlocks it.
                let owner_died = self.word.load(SeqCst) & libc::FUTEX_OWNER_DIED != 0;
                return Some(if owner_died {
                    Err(Refusal::Abandoned)
                } else {
                    Ok(())
                });
            };
            match error.raw_os_error() {
                Some(libc::ETIMEDOUT) => None,
                Some(libc::EDEADLK) if is_deadlock(is_first_try) => Some(Err(Refusal::Deadlock)),
                Some(libc::EDEADLK) => {
                    std::thread::sleep(until.saturating_duration_since(Instant::now()));
                    None
                }
                Some(libc::ESRCH) => Some(Err(Refusal::Abandoned)),
                _ => Some(Err(Refusal::Unsupported(error))),
            }
        };
        ask_repeatedly(REMINDER, deadline, ask).unwrap_or(Err(Refusal::TimedOut))
    }

    /// If the lock was taken by the thread that has since forked this process, puts its new id in the word.
    /// Call it before [`block`](Self::block).
    pub fn rename_owner_after_fork(&self) {
        if process::fork_count() != 0 {
            let word = self.word.load(SeqCst);
            if let Some(owner) = process::renamed_by_fork(word & libc::FUTEX_TID_MASK) {
                // If this fails, another thread has done it.
                let _ = self.word.compare_exchange(word, owner, SeqCst, Relaxed);
            }
        }
    }

    /// Releases the lock, which the calling thread must hold.
    #[inline]
    pub fn unlock(&self, tid: Tid) {
        if self.word.compare_exchange(tid, 0, SeqCst, Relaxed).is_err() {
            self.unlock_contended();
        }
    }

    #[cold]
    fn unlock_contended(&self) {
        let tid = tid();
        // The kernel's hand-off orders memory, but the language does not know that.
        let word = self.word.fetch_or(0, SeqCst);
        // With another id, it was locked before a fork, and nobody has waited for it since.
        let is_free = word & libc::FUTEX_TID_MASK != tid
            && self.word.compare_exchange(word, 0, SeqCst, Relaxed).is_ok();
        if !is_free && let Err(error) = futex::unlock_pi(&self.word) {
            Refusal::Unsupported(error).panic();
        }
    }
}

/// The internal mutex: a PI futex and what it guards. It has no entry in the wait graph, because
/// its owner never waits for anything but another internal lock.
pub struct Lock<T> {
    raw: RawLock,
    value: UnsafeCell<T>,
}

// SAFETY: the lock lends the value to one thread at a time.
unsafe impl<T: Send> Sync for Lock<T> {}
impl<T> std::panic::RefUnwindSafe for Lock<T> {}

impl<T> Lock<T> {
    /// A free lock.
    pub const fn new(value: T) -> Self {
        Self {
            raw: RawLock::new(),
            value: UnsafeCell::new(value),
        }
    }

    /// Takes the lock, boosting its owner meanwhile.
    #[inline]
    pub fn lock(&self) -> Guard<'_, T> {
        self.raw.lock();
        Guard {
            lock: self,
            stays_on_thread: PhantomData,
        }
    }

    /// Whether any thread holds it.
    pub fn is_locked(&self) -> bool {
        self.raw.owner().is_some()
    }

    /// Takes the lock if it is free.
    #[inline]
    pub fn try_lock(&self) -> Option<Guard<'_, T>> {
        self.raw.try_lock(tid()).then(|| Guard {
            lock: self,
            stays_on_thread: PhantomData,
        })
    }

    /// The value, which `&mut self` proves unshared.
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    /// Frees the lock and replaces its value, leaking the old one.
    ///
    /// # Safety
    ///
    /// No guard of this lock may be used or made by anyone else during or after the call.
    pub unsafe fn reset(&self, value: T) {
        // SAFETY: the caller rules out other access.
        unsafe { self.value.get().write(value) };
        self.raw.word.store(0, SeqCst);
    }
}

impl<T: Default> Default for Lock<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> fmt::Debug for Lock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lock")
            .field("owner", &self.raw.owner())
            .finish_non_exhaustive()
    }
}

/// Holds a [`Lock`].
#[derive(Debug)]
pub struct Guard<'a, T> {
    lock: &'a Lock<T>,
    /// Only the owning thread may unlock a PI futex.
    stays_on_thread: PhantomData<*const ()>,
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this guard holds the lock.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this guard holds the lock, and is borrowed mutably.
        unsafe { &mut *self.lock.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.lock.raw.unlock(tid());
    }
}
