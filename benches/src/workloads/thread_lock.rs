//! Free thread locks with priority inheritance.

use std::hint::black_box;
use std::io;
use std::mem::MaybeUninit;
use std::time::Instant;

use anyhow::{Result, ensure};
use async_pi::sync::PiMutex;

use super::Lap;

/// Locks and unlocks a `PiMutex` that nobody else wants.
pub fn free_pi_mutex(locks: usize) -> Result<Lap> {
    let mutex = PiMutex::new(0);
    let start = Instant::now();
    for _ in 0..locks {
        *black_box(&mutex).lock() += 1;
    }
    let counted = *mutex.lock();
    Lap::checked(start, counted, locks)
}

/// The same with the C library's `PTHREAD_PRIO_INHERIT` mutex, called directly, as C would.
pub fn free_pthread_mutex(locks: usize) -> Result<Lap> {
    let mut storage = (MaybeUninit::uninit(), MaybeUninit::uninit());
    let (attributes, mutex) = (storage.0.as_mut_ptr(), storage.1.as_mut_ptr());
    // SAFETY: both point into `storage`, which outlives them and stays in place. The attributes
    // are initialised before they are used, which cannot fail on Linux.
    let code = unsafe {
        libc::pthread_mutexattr_init(attributes);
        match libc::pthread_mutexattr_setprotocol(attributes, libc::PTHREAD_PRIO_INHERIT) {
            0 => libc::pthread_mutex_init(mutex, attributes),
            code => code,
        }
    };
    ensure!(
        code == 0,
        "cannot make a pthread mutex that inherits: {}",
        io::Error::from_raw_os_error(code)
    );

    let mut counted = 0;
    let start = Instant::now();
    for _ in 0..locks {
        // SAFETY: the mutex is initialised, and this thread unlocks only what it has locked.
        unsafe {
            if libc::pthread_mutex_lock(mutex) == 0 {
                *black_box(&mut counted) += 1;
                libc::pthread_mutex_unlock(mutex);
            }
        }
    }
    Lap::checked(start, counted, locks)
}
