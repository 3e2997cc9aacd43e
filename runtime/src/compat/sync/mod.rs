//! [`async_pi::sync`](crate::sync)'s locks and channels, under tokio's names.
//!
//! Waiters are served by priority. The locks inherit as they are. A channel or a `Notify` lends priority
//! only after its other side has called `adopt`, which a guard or a permit that has moved to another task
//! needs too.

mod once_cell;
mod set_once;
mod slot;

pub use self::once_cell::{OnceCell, SetError};
pub use self::set_once::{SetOnce, SetOnceError};
#[doc(no_inline)]
pub use crate::sync::{
    AcquireError, AsyncPiMutex as Mutex, AsyncPiMutexGuard as MutexGuard, AsyncPiRwLock as RwLock,
    AsyncPiRwLockMappedWriteGuard as RwLockMappedWriteGuard,
    AsyncPiRwLockReadGuard as RwLockReadGuard, AsyncPiRwLockWriteGuard as RwLockWriteGuard,
    AsyncPiSemaphore as Semaphore, AsyncPiSemaphorePermit as SemaphorePermit, Barrier,
    BarrierWaitResult, MappedAsyncPiMutexGuard as MappedMutexGuard, Notify,
    OwnedAsyncPiMutexGuard as OwnedMutexGuard,
    OwnedAsyncPiRwLockMappedWriteGuard as OwnedRwLockMappedWriteGuard,
    OwnedAsyncPiRwLockReadGuard as OwnedRwLockReadGuard,
    OwnedAsyncPiRwLockWriteGuard as OwnedRwLockWriteGuard,
    OwnedAsyncPiSemaphorePermit as OwnedSemaphorePermit,
    OwnedMappedAsyncPiMutexGuard as OwnedMappedMutexGuard, TryAcquireError, TryLockError,
    broadcast, mpsc, oneshot, watch,
};

/// The futures that have names.
pub mod futures {
    #[doc(no_inline)]
    pub use crate::sync::{Notified, OwnedNotified};
}
