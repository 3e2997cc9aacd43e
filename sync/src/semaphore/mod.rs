//! The async semaphore.

mod error;
mod permit;

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use async_pi_graph::Blocker;
use async_pi_graph::policy::{Kind, RawSemaphore};

pub use self::error::{AcquireError, TryAcquireError};
use self::permit::Taken;
pub use self::permit::{AsyncPiSemaphorePermit, OwnedAsyncPiSemaphorePermit};

/// An async semaphore whose permits' owners inherit the priority of its waiters.
///
/// It has the interface of `tokio::sync::Semaphore`. Waiters are served by effective priority, and in order
/// of arrival within one. Nobody passes a waiter of at least its own priority, even one that wants more
/// permits than there are. A waiter boosts the owners of all permits that are out, which takes time in
/// proportion to their number. Permits that were added or forgotten have no owner.
///
/// It works under any executor and in plain threads, as [`AsyncPiMutex`](crate::AsyncPiMutex) does.
///
/// ```
/// use async_pi_sync::AsyncPiSemaphore;
///
/// static BUFFERS: AsyncPiSemaphore = AsyncPiSemaphore::named("buffers", 3);
///
/// # futures::executor::block_on(async {
/// let stereo = BUFFERS.acquire_many(2).await.unwrap();
/// assert!(BUFFERS.try_acquire_many(2).is_err());
/// drop(stereo);
/// # });
/// assert_eq!(BUFFERS.available_permits(), 3);
/// ```
pub struct AsyncPiSemaphore {
    raw: RawSemaphore,
}

const TOO_MANY: &str = "a semaphore may not have more than MAX_PERMITS permits";

impl AsyncPiSemaphore {
    /// The most permits that it can have available, or be asked for.
    pub const MAX_PERMITS: usize = RawSemaphore::MAX_PERMITS;

    /// A semaphore with this many permits.
    ///
    /// # Panics
    ///
    /// If they are more than [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[track_caller]
    pub const fn new(permits: usize) -> Self {
        Self::make(None, permits)
    }

    /// The same as [`new`](Self::new), under tokio's name.
    #[track_caller]
    pub const fn const_new(permits: usize) -> Self {
        Self::new(permits)
    }

    /// Like [`new`](Self::new), for one that snapshots, traces and deadlock errors call `name`.
    #[track_caller]
    pub const fn named(name: &'static str, permits: usize) -> Self {
        Self::make(Some(name), permits)
    }

    #[track_caller]
    const fn make(name: Option<&'static str>, permits: usize) -> Self {
        Self {
            raw: RawSemaphore::new(within_limit(permits), Kind::Permit, name),
        }
    }

    /// How many permits are neither taken nor set aside for a waiter.
    pub fn available_permits(&self) -> usize {
        self.raw.available()
    }

    /// Adds `count` permits.
    ///
    /// # Panics
    ///
    /// If more than [`MAX_PERMITS`](Self::MAX_PERMITS) would be available.
    #[track_caller]
    pub fn add_permits(&self, count: usize) {
        assert!(self.raw.add(count), "cannot add {count}: {TOO_MANY}");
    }

    /// Takes away up to `count` of the available permits. Returns how many that was.
    pub fn forget_permits(&self, count: usize) -> usize {
        self.raw.forget(count)
    }

    /// Takes a permit, lending the caller's priority to the owners of the others meanwhile. Fails once the
    /// semaphore is closed.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future gives up its place in line, takes back the boost, and passes on the permits that
    /// were set aside for it. A future that is kept but no longer polled passes them on as the future of
    /// [`AsyncPiMutex::lock`](crate::AsyncPiMutex::lock) does, once they are all there.
    #[inline]
    pub async fn acquire(&self) -> Result<AsyncPiSemaphorePermit<'_>, AcquireError> {
        take(self, 1).await.map(AsyncPiSemaphorePermit)
    }

    /// Like [`acquire`](Self::acquire), for `count` permits at once.
    ///
    /// # Panics
    ///
    /// If they are more than [`MAX_PERMITS`](Self::MAX_PERMITS), as do the other ways to take many.
    ///
    /// # Cancel safety
    ///
    /// As for [`acquire`](Self::acquire).
    #[inline]
    pub async fn acquire_many(
        &self,
        count: u32,
    ) -> Result<AsyncPiSemaphorePermit<'_>, AcquireError> {
        take(self, count).await.map(AsyncPiSemaphorePermit)
    }

    /// Like [`acquire`](Self::acquire), with a permit that keeps the semaphore alive.
    ///
    /// # Cancel safety
    ///
    /// As for [`acquire`](Self::acquire).
    #[inline]
    pub async fn acquire_owned(
        self: Arc<Self>,
    ) -> Result<OwnedAsyncPiSemaphorePermit, AcquireError> {
        take(self, 1).await.map(OwnedAsyncPiSemaphorePermit)
    }

    /// Like [`acquire_many`](Self::acquire_many), with permits that keep the semaphore alive.
    ///
    /// # Cancel safety
    ///
    /// As for [`acquire`](Self::acquire).
    #[inline]
    pub async fn acquire_many_owned(
        self: Arc<Self>,
        count: u32,
    ) -> Result<OwnedAsyncPiSemaphorePermit, AcquireError> {
        take(self, count).await.map(OwnedAsyncPiSemaphorePermit)
    }

    /// Takes a permit if that needs no waiting. Outside a task the owner is the calling thread, which waiters
    /// then boost.
    #[inline]
    pub fn try_acquire(&self) -> Result<AsyncPiSemaphorePermit<'_>, TryAcquireError> {
        self.try_acquire_many(1)
    }

    /// Like [`try_acquire`](Self::try_acquire), for `count` permits at once.
    #[inline]
    pub fn try_acquire_many(
        &self,
        count: u32,
    ) -> Result<AsyncPiSemaphorePermit<'_>, TryAcquireError> {
        try_take(self, count).map(AsyncPiSemaphorePermit)
    }

    /// Like [`try_acquire`](Self::try_acquire), with a permit that keeps the semaphore alive.
    pub fn try_acquire_owned(
        self: Arc<Self>,
    ) -> Result<OwnedAsyncPiSemaphorePermit, TryAcquireError> {
        self.try_acquire_many_owned(1)
    }

    /// Like [`try_acquire_many`](Self::try_acquire_many), with permits that keep the semaphore alive.
    pub fn try_acquire_many_owned(
        self: Arc<Self>,
        count: u32,
    ) -> Result<OwnedAsyncPiSemaphorePermit, TryAcquireError> {
        try_take(self, count).map(OwnedAsyncPiSemaphorePermit)
    }

    /// Takes a permit from a thread. The thread lends its kernel priority while it waits, and is boosted while
    /// it has the permit.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures. So do the other blocking forms.
    #[track_caller]
    pub fn blocking_acquire(&self) -> Result<AsyncPiSemaphorePermit<'_>, AcquireError> {
        Blocker::wait("blocking_acquire", self.acquire())
    }

    /// Like [`blocking_acquire`](Self::blocking_acquire), for `count` permits at once.
    #[track_caller]
    pub fn blocking_acquire_many(
        &self,
        count: u32,
    ) -> Result<AsyncPiSemaphorePermit<'_>, AcquireError> {
        Blocker::wait("blocking_acquire_many", self.acquire_many(count))
    }

    /// Like [`blocking_acquire`](Self::blocking_acquire), with a permit that keeps the semaphore alive.
    #[track_caller]
    pub fn blocking_acquire_owned(
        self: Arc<Self>,
    ) -> Result<OwnedAsyncPiSemaphorePermit, AcquireError> {
        Blocker::wait("blocking_acquire_owned", self.acquire_owned())
    }

    /// Like [`blocking_acquire_many`](Self::blocking_acquire_many), with permits that keep the semaphore alive.
    #[track_caller]
    pub fn blocking_acquire_many_owned(
        self: Arc<Self>,
        count: u32,
    ) -> Result<OwnedAsyncPiSemaphorePermit, AcquireError> {
        Blocker::wait(
            "blocking_acquire_many_owned",
            self.acquire_many_owned(count),
        )
    }

    /// Has all who wait fail, and all who come later. Permits that are out stay valid.
    pub fn close(&self) {
        self.raw.close();
    }

    /// Whether it has been closed.
    pub fn is_closed(&self) -> bool {
        self.raw.is_closed()
    }
}

#[inline]
#[track_caller]
const fn within_limit(count: usize) -> usize {
    assert!(count <= AsyncPiSemaphore::MAX_PERMITS, "{}", TOO_MANY);
    count
}

#[inline]
async fn take<S>(semaphore: S, count: u32) -> Result<Taken<S>, AcquireError>
where
    S: Deref<Target = AsyncPiSemaphore>,
{
    let count = within_limit(count as usize);
    let owner = semaphore.raw.acquire(count).await;
    Ok(Taken {
        owner: owner.ok_or(AcquireError(()))?,
        semaphore,
        count,
    })
}

#[inline]
fn try_take<S>(semaphore: S, count: u32) -> Result<Taken<S>, TryAcquireError>
where
    S: Deref<Target = AsyncPiSemaphore>,
{
    let count = within_limit(count as usize);
    match semaphore.raw.try_acquire(count) {
        Some(owner) => Ok(Taken {
            semaphore,
            count,
            owner,
        }),
        None if semaphore.is_closed() => Err(TryAcquireError::Closed),
        None => Err(TryAcquireError::NoPermits),
    }
}

impl fmt::Debug for AsyncPiSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncPiSemaphore")
            .field("permits", &self.available_permits())
            .finish()
    }
}
