//! The C library's `PTHREAD_PRIO_INHERIT` mutex, which owes nothing to async-pi.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;

/// A mutex that the kernel makes inherit priority.
#[derive(Debug)]
pub struct PthreadPiMutex(UnsafeCell<libc::pthread_mutex_t>);

// SAFETY: a pthread mutex is made to be shared between threads.
unsafe impl Sync for PthreadPiMutex {}

/// Unlocks when it is dropped, which the thread that locked has to do.
#[derive(Debug)]
pub struct PthreadGuard(&'static PthreadPiMutex, PhantomData<*const ()>);

impl PthreadPiMutex {
    /// A mutex that does not inherit until it is [initialized](Self::initialize).
    pub const fn uninitialized() -> Self {
        Self(UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER))
    }

    /// Makes it inherit.
    ///
    /// # Safety
    ///
    /// Nobody may be using it.
    pub unsafe fn initialize(&'static self) {
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: the attributes are initialized first; the rest is the caller's promise.
        let results = unsafe {
            [
                libc::pthread_mutexattr_init(attributes),
                libc::pthread_mutexattr_setprotocol(attributes, libc::PTHREAD_PRIO_INHERIT),
                libc::pthread_mutex_init(self.0.get(), attributes),
            ]
        };
        assert_eq!(results, [0; 3]);
    }

    /// Blocks until the calling thread owns it.
    pub fn lock(&'static self) -> PthreadGuard {
        // SAFETY: the mutex is valid, and never moves.
        assert_eq!(unsafe { libc::pthread_mutex_lock(self.0.get()) }, 0);
        PthreadGuard(self, PhantomData)
    }
}

impl Drop for PthreadGuard {
    fn drop(&mut self) {
        // SAFETY: the guard is not `Send`, so this thread is the owner.
        assert_eq!(unsafe { libc::pthread_mutex_unlock(self.0.0.get()) }, 0);
    }
}
