//! The public mutex: how to make one, share one and lock one.

use std::fs::File;
use std::time::Duration;
use std::{fmt, io};

use super::raw::Wait;
use super::segment::Segment;
use super::{LockError, Options, PosixMutexGuard};

/// A thread lock that can be robust, inherit priority, and be shared between processes.
///
/// This is a handle, free to move: the `pthread_mutex_t` and the value stay where they were made.
/// Dropping it after a guard was leaked leaks that memory too, since the owner's thread still
/// refers to it. The [module](super) has an example.
pub struct PosixMutex<T> {
    segment: Segment<T>,
}

// SAFETY: the handle owns a `T`, and a pthread mutex belongs to no thread while it is not locked.
unsafe impl<T: Send> Send for PosixMutex<T> {}
// SAFETY: the lock lets one thread at a time reach the value.
unsafe impl<T: Send> Sync for PosixMutex<T> {}

impl<T> PosixMutex<T> {
    /// Makes a mutex for the threads of this process.
    ///
    /// # Errors
    ///
    /// If the system cannot make a mutex with these options, as in some sandboxes.
    pub fn new(options: Options, value: T) -> io::Result<Self> {
        Segment::private(options, value).map(|segment| Self { segment })
    }

    /// Blocks until this thread holds the lock.
    ///
    /// # Errors
    ///
    /// [`OwnerDied`](LockError::OwnerDied), with the lock held, or
    /// [`NotRecoverable`](LockError::NotRecoverable) after an owner's death.
    /// [`Deadlock`](LockError::Deadlock) if this thread holds the lock already; a cycle through
    /// other threads is not reported, and lasts until one of them times out.
    pub fn lock(&self) -> Result<PosixMutexGuard<'_, T>, LockError<'_, T>> {
        PosixMutexGuard::acquire(&self.segment, Wait::Forever)
    }

    /// Takes the lock if that needs no waiting.
    ///
    /// # Errors
    ///
    /// [`WouldBlock`](LockError::WouldBlock) if any thread holds it, this one included. A death is
    /// reported as by [`lock`](Self::lock).
    pub fn try_lock(&self) -> Result<PosixMutexGuard<'_, T>, LockError<'_, T>> {
        PosixMutexGuard::acquire(&self.segment, Wait::Never)
    }

    /// Blocks for at most `timeout` until this thread holds the lock. `Duration::MAX` means never.
    ///
    /// The time is measured on the monotonic clock with 64-bit glibc, where an inheriting mutex
    /// also needs glibc 2.35 and Linux 5.14 for that. Elsewhere it follows the wall clock.
    ///
    /// # Errors
    ///
    /// [`TimedOut`](LockError::TimedOut), or any error of [`lock`](Self::lock).
    pub fn lock_timeout(
        &self,
        timeout: Duration,
    ) -> Result<PosixMutexGuard<'_, T>, LockError<'_, T>> {
        PosixMutexGuard::acquire(&self.segment, Wait::For(timeout))
    }

    /// The options that the mutex was made with, by whichever process made it.
    pub fn options(&self) -> Options {
        self.segment.header().options()
    }
}

impl<T: Copy> PosixMutex<T> {
    /// Makes a mutex in an empty `file`, for other processes to [open](Self::open_shared).
    ///
    /// The file must be open for reading and writing, and may be closed afterwards. Use a
    /// [`memory_file`](super::memory_file) or a file in `/dev/shm`: with one on a disk, locking
    /// can wait for that disk.
    ///
    /// ```
    /// use async_pi_sync::posix::{Options, PosixMutex, memory_file};
    ///
    /// let file = memory_file()?;
    /// let options = Options::new().robust(true).inherit(true);
    /// // SAFETY: only these two handles use the file, and any bits are a valid `[f32; 2]`.
    /// let server = unsafe { PosixMutex::create_shared(&file, options, [1.0_f32; 2]) }?;
    /// // SAFETY: as above. Usually this happens in another process.
    /// let client = unsafe { PosixMutex::<[f32; 2]>::open_shared(&file) }?;
    ///
    /// client.lock()?.with(|gains| gains[0] = 0.5);
    /// assert_eq!(server.lock()?.with(|gains| *gains), [0.5, 1.0]);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`AlreadyExists`](io::ErrorKind::AlreadyExists) if the file is not empty; of several
    /// creators that race, all but one get this. Others if the file cannot be grown or mapped, or
    /// if `T` is aligned to more than 4096 bytes.
    ///
    /// # Safety
    ///
    /// The compiler cannot see the other processes, and libc keeps pointers inside a locked mutex.
    /// So the caller answers for these, as long as the handle or a leaked guard exists:
    ///
    /// - Nobody shrinks the file, or writes to it except through a `PosixMutex<T>`.
    /// - `T` has the same layout in every program (`#[repr(C)]`), and holds no reference, nor
    ///   anything else that is valid in one process only.
    /// - If the mutex is robust, a half-written `T` is a valid `T`, since a process can be killed
    ///   at any instruction. Integers, floats, and arrays and structs of them are.
    /// - All the processes are in one PID namespace, since a TID names the owner.
    pub unsafe fn create_shared(file: &File, options: Options, value: T) -> io::Result<Self> {
        // SAFETY: the contract is the same.
        unsafe { Segment::create(file, options, value) }.map(|segment| Self { segment })
    }

    /// Opens the mutex that [`create_shared`](Self::create_shared) made in `file`.
    ///
    /// The file must be open for reading and writing, and may be closed afterwards.
    ///
    /// # Errors
    ///
    /// [`WouldBlock`](io::ErrorKind::WouldBlock) if its creator has not finished: try again.
    /// [`InvalidData`](io::ErrorKind::InvalidData) if the file holds something else, or a mutex of
    /// another format version, of another target, or around a value whose size or alignment is not
    /// that of `T`. Others if the file cannot be mapped.
    ///
    /// # Safety
    ///
    /// As for [`create_shared`](Self::create_shared). The checks catch mistakes; they cannot tell
    /// two types of one size and alignment apart, and are no defence against a hostile process.
    pub unsafe fn open_shared(file: &File) -> io::Result<Self> {
        // SAFETY: the contract is the same.
        unsafe { Segment::open(file) }.map(|segment| Self { segment })
    }
}

impl<T> fmt::Debug for PosixMutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PosixMutex")
            .field("options", &self.options())
            .finish_non_exhaustive()
    }
}
