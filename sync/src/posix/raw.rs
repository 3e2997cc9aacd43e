//! A `pthread_mutex_t`, with the two facts that are kept beside it rather than left to libc.
//!
//! - **The owner.** An error-checking mutex would detect relocking, but if it inherits, glibc
//!   aborts the process when the kernel reports a cycle of threads, even in a timed lock that would
//!   have ended the cycle. So the mutex is of the normal type.
//! - **The value's health.** The pthread mutex is made consistent as soon as a death is seen. That
//!   lets a panic count as a death and a locker leave the repair to the next one. It also avoids
//!   libc's own unrecoverable state, in which glibc's `pthread_mutex_trylock` keeps the lock.

use std::cell::UnsafeCell;
use std::io;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use libc::c_int;

use super::{Options, deadline};

/// How long a locker is prepared to wait.
#[derive(Clone, Copy)]
pub(super) enum Wait {
    Never,
    For(Duration),
    Forever,
}

/// What is known of the protected value. The numbers are part of the shared format.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Health {
    Consistent = 0,
    OwnerDied = 1,
    Abandoned = 2,
}

/// Whose threads may lock a mutex.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Private,
    Shared,
}

/// The lock itself. Its layout is part of the shared format.
///
/// The pthread mutex orders all writes to the two atomics.
#[repr(C)]
pub(super) struct RawMutex {
    /// The TID of the thread that locked and has not unlocked, or 0.
    owner: AtomicU32,
    health: AtomicU32,
    mutex: UnsafeCell<libc::pthread_mutex_t>,
}

impl RawMutex {
    /// Makes an unlocked mutex at `place`.
    ///
    /// # Safety
    ///
    /// `place` is writable, aligned and not yet in use. The mutex never moves from there, and its
    /// memory stays valid for as long as a thread holds it.
    pub(super) unsafe fn init(place: *mut Self, options: Options, scope: Scope) -> io::Result<()> {
        // The kernel hands an inheriting mutex to a waiter when its owner exits, robust or not, and
        // glibc aborts that waiter if it is not. So to libc every inheriting mutex is robust.
        let robust = options.robust || options.inherit;
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: the attributes are initialised first and destroyed last. The caller vouches for
        // `place`.
        unsafe {
            check(libc::pthread_mutexattr_init(attributes))?;
            let result = (|| {
                if robust {
                    check(libc::pthread_mutexattr_setrobust(
                        attributes,
                        libc::PTHREAD_MUTEX_ROBUST,
                    ))?;
                }
                if options.inherit {
                    check(libc::pthread_mutexattr_setprotocol(
                        attributes,
                        libc::PTHREAD_PRIO_INHERIT,
                    ))?;
                }
                if scope == Scope::Shared {
                    check(libc::pthread_mutexattr_setpshared(
                        attributes,
                        libc::PTHREAD_PROCESS_SHARED,
                    ))?;
                }
                place.write_bytes(0, 1);
                check(libc::pthread_mutex_init((*place).mutex.get(), attributes))
            })();
            libc::pthread_mutexattr_destroy(attributes);
            result
        }
    }

    /// Takes the lock, or returns the error number that says why not.
    pub(super) fn lock(&self, wait: Wait, options: Options) -> Result<Health, c_int> {
        let mutex = self.mutex.get();
        let caller = current_tid();
        // A dead owner leaves its TID behind, and TIDs are reused: only a failed try shows a relock.
        let relock = self.owner.load(Relaxed) == caller;
        // SAFETY: `init` made the mutex, and its caller keeps it in place.
        let code = unsafe {
            match if relock { Wait::Never } else { wait } {
                Wait::Never => libc::pthread_mutex_trylock(mutex),
                Wait::For(timeout) if options.inherit => deadline::lock_inheriting(mutex, timeout),
                Wait::Forever if options.inherit => deadline::lock_inheriting(mutex, Duration::MAX),
                Wait::For(timeout) => deadline::lock_within(mutex, timeout),
                Wait::Forever => libc::pthread_mutex_lock(mutex),
            }
        };
        match code {
            0 => {}
            libc::EOWNERDEAD => {
                if self.health() == Health::Consistent {
                    self.set_health(Health::OwnerDied);
                }
                // SAFETY: as above. It cannot fail for the thread that was given EOWNERDEAD.
                unsafe { libc::pthread_mutex_consistent(mutex) };
            }
            libc::EBUSY if relock && !matches!(wait, Wait::Never) => return Err(libc::EDEADLK),
            code => return Err(code),
        }
        self.owner.store(caller, Relaxed);
        Ok(self.health())
    }

    /// # Safety
    ///
    /// The calling thread holds the lock.
    pub(super) unsafe fn unlock(&self) {
        self.owner.store(0, Relaxed);
        // SAFETY: the caller holds the lock, which is also why this cannot fail.
        unsafe { libc::pthread_mutex_unlock(self.mutex.get()) };
    }

    /// # Safety
    ///
    /// Nobody holds the lock, and nobody uses it again.
    pub(super) unsafe fn destroy(&self) {
        // SAFETY: the caller's promise is what libc asks for.
        unsafe { libc::pthread_mutex_destroy(self.mutex.get()) };
    }

    /// For the owner alone to call.
    pub(super) fn set_health(&self, health: Health) {
        self.health.store(health as u32, Relaxed);
    }

    fn health(&self) -> Health {
        match self.health.load(Relaxed) {
            0 => Health::Consistent,
            1 => Health::OwnerDied,
            _ => Health::Abandoned,
        }
    }
}

/// The TID that libc keeps for this thread: no system call, and still right after `fork`.
fn current_tid() -> u32 {
    let mut clock = 0;
    // SAFETY: `clock` is writable, and the calling thread is alive, so the call succeeds.
    unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
    // The kernel's name for a thread's CPU clock is the inverted TID above three bits of type.
    !(clock >> 3) as u32
}

fn check(code: c_int) -> io::Result<()> {
    if code == 0 {
        return Ok(());
    }
    let cause = io::Error::from_raw_os_error(code);
    Err(io::Error::new(
        cause.kind(),
        format!(
            "cannot make a pthread mutex with these options: {cause}. Some sandboxes and emulators \
             lack robust and priority-inheriting futexes"
        ),
    ))
}
