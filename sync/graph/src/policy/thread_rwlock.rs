//! A read-write lock for short sections that do not await. Waiting blocks the thread, and boosts every owner.
//!
//! | Word          | Meaning                                                                  |
//! |---------------|--------------------------------------------------------------------------|
//! | `FREE`        | nobody holds it                                                          |
//! | id            | that agent alone reads, and has not touched the monitor                  |
//! | id, `WRITING` | the same for a writer                                                    |
//! | `COUNTED`     | the permits say who holds it. Only the monitor's holder sets or ends this |

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::{fmt, hint, mem};

use async_pi_kernel::shim::AtomicU64;

use super::permits::{Permit, Permits};
use crate::event::Kind;
use crate::graph::current::{self, Mode};
use crate::graph::{Monitor, MonitorGuard, ThreadAgent, sleep_until};
use crate::id::AgentId;

const FREE: u64 = 0;
const WRITING: u64 = 1;
const COUNTED: u64 = 2;

/// A reader takes one permit, and a writer all.
const ALL: usize = usize::MAX >> 1;
/// How often to try before sleeping, in case the owner is running on another CPU.
const TRIES: u32 = if cfg!(loom) { 1 } else { 64 };

/// Lends a value to many readers or one writer. Waiters stand in one line, by priority.
pub struct ThreadRwLock<T> {
    raw: Raw,
    value: UnsafeCell<T>,
}

// SAFETY: it lends `&mut T` to one thread at a time, or `&T` to several.
unsafe impl<T: Send + Sync> Sync for ThreadRwLock<T> {}

struct Raw {
    word: AtomicU64,
    counted: Monitor<Counted>,
}

struct Counted {
    permits: Permits,
    /// That of the owner who took the word, once another has come.
    first: Permit,
}

/// Unlocks when it is dropped.
struct Held<'a> {
    raw: &'a Raw,
    /// What it wrote in the word, or would have.
    claim: u64,
    /// `None` if it took the word.
    permit: Option<Permit>,
    /// Its owner must be the one that runs the section.
    _not_send: PhantomData<*const ()>,
}

// SAFETY: nothing can be done with it through a reference.
unsafe impl Sync for Held<'_> {}

impl<T> ThreadRwLock<T> {
    /// A free lock. Diagnostics call it `name`.
    pub const fn new(value: T, name: &'static str) -> Self {
        let counted = Counted {
            permits: Permits::new(ALL, Kind::Lock, Some(name)),
            first: Permit::UNOWNED,
        };
        Self {
            raw: Raw {
                word: AtomicU64::new(FREE),
                counted: Monitor::new(counted),
            },
            value: UnsafeCell::new(value),
        }
    }

    /// Waits for the writer, and for those of at least the caller's priority that wait.
    #[inline]
    pub fn read(&self) -> ReadGuard<'_, T> {
        ReadGuard {
            _held: self.raw.lock(0),
            lock: self,
        }
    }

    /// Waits for all others.
    #[inline]
    pub fn write(&self) -> WriteGuard<'_, T> {
        WriteGuard(ReadGuard {
            _held: self.raw.lock(WRITING),
            lock: self,
        })
    }
}

fn permits_for(claim: u64) -> usize {
    if claim & WRITING == 0 { 1 } else { ALL }
}

fn owner_in(claim: u64) -> AgentId {
    AgentId::from_bits(claim & !WRITING)
}

impl Raw {
    #[inline]
    fn lock(&self, access: u64) -> Held<'_> {
        // Nothing could hurry a future on another executor, but its thread is running it now.
        let owner = match current::mode() {
            Mode::Outside | Mode::Guest => ThreadAgent::current().agent().id(),
            Mode::Polling | Mode::Blocking => current::id(),
        };
        let claim = owner.bits() | access;
        let permit = if self.take_word(claim) {
            None
        } else {
            self.lock_contended(claim)
        };
        Held {
            raw: self,
            claim,
            permit,
            _not_send: PhantomData,
        }
    }

    #[inline]
    fn take_word(&self, claim: u64) -> bool {
        self.word
            .compare_exchange(FREE, claim, Acquire, Relaxed)
            .is_ok()
    }

    #[cold]
    fn lock_contended(&self, claim: u64) -> Option<Permit> {
        let (count, owner) = (permits_for(claim), owner_in(claim));
        for tries in 0..TRIES {
            match self.word.load(Relaxed) {
                FREE if self.take_word(claim) => return None,
                // Another reader will most likely be gone sooner than it could be counted.
                word if word == FREE || (word | claim) & WRITING != 0 => {}
                word if word != COUNTED && word != claim && 8 * (tries + 1) < TRIES => {}
                _ => match self.count().permits.take_free(count, Some(owner)) {
                    None => {}
                    permit => return permit,
                },
            }
            hint::spin_loop();
        }
        sleep_until(|place, waiter| {
            let mut counted = self.count();
            let mut permit = counted.permits.poll_take(count, true, place, waiter)?;
            if waiter.id() != owner {
                counted.permits.adopt(&mut permit, owner);
            }
            Some(Some(permit))
        })
    }

    /// Locks the monitor, and has the permits account for whoever took the word.
    fn count(&self) -> MonitorGuard<'_, Counted> {
        let mut counted = self.counted.lock();
        let claim = self.word.swap(COUNTED, Acquire);
        if claim != FREE && claim != COUNTED {
            let first = counted
                .permits
                .take_free(permits_for(claim), Some(owner_in(claim)));
            counted.first = first.expect("no permit is taken while the word is in use");
        }
        counted
    }

    #[cold]
    fn give_back(&self, claim: u64, permit: Option<Permit>) {
        let mut counted = self.counted.lock();
        let permit = permit.unwrap_or_else(|| mem::replace(&mut counted.first, Permit::UNOWNED));
        counted.permits.give_back(permits_for(claim), permit);
        if !counted.permits.is_contended() && counted.permits.available() == ALL {
            self.word.store(FREE, Release);
        }
    }
}

impl Drop for Held<'_> {
    #[inline]
    fn drop(&mut self) {
        let word = &self.raw.word;
        if self.permit.is_some()
            || word
                .compare_exchange(self.claim, FREE, Release, Relaxed)
                .is_err()
        {
            self.raw.give_back(self.claim, self.permit.take());
        }
    }
}

/// Shared access to the value of a [`ThreadRwLock`].
pub struct ReadGuard<'a, T> {
    _held: Held<'a>,
    lock: &'a ThreadRwLock<T>,
}

/// Sole access to the value of a [`ThreadRwLock`].
pub struct WriteGuard<'a, T>(ReadGuard<'a, T>);

impl<T> Deref for ReadGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard keeps out any other that writes.
        unsafe { &*self.lock.value.get() }
    }
}

impl<T> Deref for WriteGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for WriteGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard keeps out all others.
        unsafe { &mut *self.0.lock.value.get() }
    }
}

impl<T> fmt::Debug for ThreadRwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadRwLock").finish_non_exhaustive()
    }
}

impl<T: fmt::Debug> fmt::Debug for ReadGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Debug> fmt::Debug for WriteGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
