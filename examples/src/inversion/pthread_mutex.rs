//! The C library's mutex, with or without inheritance.

use std::cell::UnsafeCell;
use std::io;
use std::marker::PhantomData;
use std::mem::MaybeUninit;

/// Boxed, because a pthread mutex must not move.
pub(super) struct PthreadMutex(Box<UnsafeCell<libc::pthread_mutex_t>>);

// SAFETY: a pthread mutex is made to be shared, and is only reached through libc.
unsafe impl Sync for PthreadMutex {}

impl PthreadMutex {
    pub(super) fn new(inherits: bool) -> io::Result<Self> {
        let protocol = if inherits {
            libc::PTHREAD_PRIO_INHERIT
        } else {
            libc::PTHREAD_PRIO_NONE
        };
        let mutex = Box::new(UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER));
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: the attributes are initialised before use, and the mutex is not shared yet.
        unsafe {
            check(libc::pthread_mutexattr_init(attributes))?;
            let made = check(libc::pthread_mutexattr_setprotocol(attributes, protocol))
                .and_then(|()| check(libc::pthread_mutex_init(mutex.get(), attributes)));
            libc::pthread_mutexattr_destroy(attributes);
            made.map(|()| Self(mutex))
        }
    }

    pub(super) fn lock(&self) -> Guard<'_> {
        // SAFETY: `new` initialised the mutex.
        check(unsafe { libc::pthread_mutex_lock(self.0.get()) }).expect("pthread_mutex_lock");
        Guard(self, PhantomData)
    }
}

impl Drop for PthreadMutex {
    fn drop(&mut self) {
        // SAFETY: no guard borrows the mutex any more, and the script leaks none.
        unsafe { libc::pthread_mutex_destroy(self.0.get()) };
    }
}

/// Not `Send`: only the thread that locked may unlock.
pub(super) struct Guard<'a>(&'a PthreadMutex, PhantomData<*const ()>);

impl Drop for Guard<'_> {
    fn drop(&mut self) {
        // SAFETY: the guard shows that this thread holds the mutex.
        unsafe { libc::pthread_mutex_unlock(self.0.0.get()) };
    }
}

fn check(code: libc::c_int) -> io::Result<()> {
    match code {
        0 => Ok(()),
        code => Err(io::Error::from_raw_os_error(code)),
    }
}
