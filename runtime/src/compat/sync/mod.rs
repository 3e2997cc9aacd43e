//! [`async_pi::sync`](crate::sync)'s locks and channels, under tokio's names.
//!
//! Waiters are served by priority. The locks inherit as they are. A channel or a `Notify` lends priority
//! only after its other side has called `adopt`, which a guard or a permit that has moved to another task
//! needs too.

mod once_cell;
mod slot;

pub use self::once_cell::{OnceCell, SetError};
#[doc(no_inline)]
pub use crate::sync::{
    AsyncPiMutex as Mutex, AsyncPiMutexGuard as MutexGuard,
    MappedAsyncPiMutexGuard as MappedMutexGuard, OwnedAsyncPiMutexGuard as OwnedMutexGuard,
    OwnedMappedAsyncPiMutexGuard as OwnedMappedMutexGuard, TryLockError,
};
