//! The async read-write lock.

mod held;
mod mapped;
mod read;
mod write;

use std::cell::UnsafeCell;
use std::fmt;
use std::ptr::NonNull;
use std::sync::Arc;

use async_pi_graph::Blocker;

use self::held::{Access, Held, RawRwLock};
pub use self::mapped::{AsyncPiRwLockMappedWriteGuard, OwnedAsyncPiRwLockMappedWriteGuard};
pub use self::read::{AsyncPiRwLockReadGuard, OwnedAsyncPiRwLockReadGuard};
pub use self::write::{AsyncPiRwLockWriteGuard, OwnedAsyncPiRwLockWriteGuard};
use crate::TryLockError;

const MAX_READERS: u32 = u32::MAX >> 3;

/// An async read-write lock whose readers and writer inherit the priority of its waiters.
///
/// It has the interface of `tokio::sync::RwLock`. Readers and writers stand in one line, by effective priority
/// and in order of arrival within one. Nobody passes a waiter of at least its own priority, so readers cannot
/// starve an equal writer, and a task that reads already may have to wait if it asks again. A waiter boosts
/// every reader, which takes time in proportion to their number. There can be 2²⁹ − 1 at once; more wait.
///
/// It works under any executor and in plain threads, as [`AsyncPiMutex`](crate::AsyncPiMutex) does. There is
/// no poisoning: see [`AsyncPiRwLockReadGuard::owner_died`].
///
/// ```
/// use async_pi_sync::AsyncPiRwLock;
///
/// static TEMPO: AsyncPiRwLock<u32> = AsyncPiRwLock::named("tempo", 120);
///
/// # futures::executor::block_on(async {
/// let mut tempo = TEMPO.write().await;
/// *tempo += 8;
/// let tempo = tempo.downgrade();
/// assert_eq!(*TEMPO.read().await, *tempo);
/// # });
/// ```
pub struct AsyncPiRwLock<T: ?Sized> {
    raw: RawRwLock,
    data: UnsafeCell<T>,
}

// SAFETY: the lock lends the data to one writer or shares it among readers, on whichever threads.
unsafe impl<T: ?Sized + Send + Sync> Sync for AsyncPiRwLock<T> {}

impl<T> AsyncPiRwLock<T> {
    /// An unlocked lock.
    pub const fn new(value: T) -> Self {
        Self::with_max_readers(value, MAX_READERS)
    }

    /// The same as [`new`](Self::new), under tokio's name.
    pub const fn const_new(value: T) -> Self {
        Self::new(value)
    }

    /// An unlocked lock that snapshots, traces and deadlock errors call `name`.
    pub const fn named(name: &'static str, value: T) -> Self {
        Self {
            raw: RawRwLock::new(Some(name), MAX_READERS),
            data: UnsafeCell::new(value),
        }
    }

    /// An unlocked lock that lets in at most `max_readers` at once. That also bounds what a boost costs.
    ///
    /// # Panics
    ///
    /// If `max_readers` is 0, or above 2²⁹ − 1.
    #[track_caller]
    pub const fn with_max_readers(value: T, max_readers: u32) -> Self {
        assert!(
            max_readers != 0,
            "a RwLock may not be created with 0 readers"
        );
        assert!(
            max_readers <= MAX_READERS,
            "a RwLock may not be created with more than 536870911 readers"
        );
        Self {
            raw: RawRwLock::new(None, max_readers),
            data: UnsafeCell::new(value),
        }
    }

    /// The same as [`with_max_readers`](Self::with_max_readers), under tokio's name.
    #[track_caller]
    pub const fn const_with_max_readers(value: T, max_readers: u32) -> Self {
        Self::with_max_readers(value, max_readers)
    }

    /// Takes the data out.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> AsyncPiRwLock<T> {
    /// Locks for reading, lending the caller's priority to those who hold the lock meanwhile.
    ///
    /// # Cancel safety
    ///
    /// As for [`AsyncPiMutex::lock`](crate::AsyncPiMutex::lock): dropping the future gives up its place in
    /// line, takes back the boost, and passes on what had been promised to it.
    #[inline]
    pub async fn read(&self) -> AsyncPiRwLockReadGuard<'_, T> {
        let owner = self.raw.lock(Access::Read).await;
        let held = Held::new(&self.raw, Access::Read, owner);
        AsyncPiRwLockReadGuard::new(held, self.data())
    }

    /// Like [`read`](Self::read), with a guard that keeps the lock alive.
    ///
    /// # Cancel safety
    ///
    /// As for [`read`](Self::read).
    pub async fn read_owned(self: Arc<Self>) -> OwnedAsyncPiRwLockReadGuard<T> {
        let owner = self.raw.lock(Access::Read).await;
        OwnedAsyncPiRwLockReadGuard::whole(Held::new(self, Access::Read, owner))
    }

    /// Locks for reading if that needs no waiting. Outside a task the owner is the calling thread, which
    /// waiters then boost.
    #[inline]
    pub fn try_read(&self) -> Result<AsyncPiRwLockReadGuard<'_, T>, TryLockError> {
        let held = Held::try_lock(&self.raw, Access::Read).ok_or(TryLockError(()))?;
        Ok(AsyncPiRwLockReadGuard::new(held, self.data()))
    }

    /// Like [`try_read`](Self::try_read), with a guard that keeps the lock alive.
    pub fn try_read_owned(self: Arc<Self>) -> Result<OwnedAsyncPiRwLockReadGuard<T>, TryLockError> {
        let held = Held::try_lock(self, Access::Read).ok_or(TryLockError(()))?;
        Ok(OwnedAsyncPiRwLockReadGuard::whole(held))
    }

    /// Locks for reading from a thread. The thread lends its kernel priority while it waits, and is boosted
    /// while it holds the lock.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_read(&self) -> AsyncPiRwLockReadGuard<'_, T> {
        Blocker::wait("blocking_read", self.read())
    }

    /// Locks for writing, lending the caller's priority to all who hold the lock meanwhile.
    ///
    /// # Cancel safety
    ///
    /// As for [`read`](Self::read). Readers that waited only behind this writer go ahead.
    #[inline]
    pub async fn write(&self) -> AsyncPiRwLockWriteGuard<'_, T> {
        let owner = self.raw.lock(Access::Write).await;
        let held = Held::new(&self.raw, Access::Write, owner);
        AsyncPiRwLockWriteGuard::new(held, self.data())
    }

    /// Like [`write`](Self::write), with a guard that keeps the lock alive.
    ///
    /// # Cancel safety
    ///
    /// As for [`write`](Self::write).
    pub async fn write_owned(self: Arc<Self>) -> OwnedAsyncPiRwLockWriteGuard<T> {
        let owner = self.raw.lock(Access::Write).await;
        OwnedAsyncPiRwLockWriteGuard::new(Held::new(self, Access::Write, owner))
    }

    /// Like [`try_read`](Self::try_read), for writing.
    #[inline]
    pub fn try_write(&self) -> Result<AsyncPiRwLockWriteGuard<'_, T>, TryLockError> {
        let held = Held::try_lock(&self.raw, Access::Write).ok_or(TryLockError(()))?;
        Ok(AsyncPiRwLockWriteGuard::new(held, self.data()))
    }

    /// Like [`try_write`](Self::try_write), with a guard that keeps the lock alive.
    pub fn try_write_owned(
        self: Arc<Self>,
    ) -> Result<OwnedAsyncPiRwLockWriteGuard<T>, TryLockError> {
        let held = Held::try_lock(self, Access::Write).ok_or(TryLockError(()))?;
        Ok(OwnedAsyncPiRwLockWriteGuard::new(held))
    }

    /// Like [`blocking_read`](Self::blocking_read), for writing.
    #[track_caller]
    pub fn blocking_write(&self) -> AsyncPiRwLockWriteGuard<'_, T> {
        Blocker::wait("blocking_write", self.write())
    }

    /// The data, which `&mut self` proves that nobody has locked.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }

    #[inline]
    fn data(&self) -> NonNull<T> {
        NonNull::new(self.data.get()).expect("it comes from a reference")
    }
}

impl<T> From<T> for AsyncPiRwLock<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for AsyncPiRwLock<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for AsyncPiRwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("AsyncPiRwLock");
        match self.try_read() {
            Ok(guard) => fields.field("data", &guard).finish(),
            Err(_) => fields.field("data", &format_args!("<locked>")).finish(),
        }
    }
}
