//! Locks that inherit priority, for async tasks and for threads, on Linux.
//!
//! | For | Types | A waiter boosts |
//! |---|---|---|
//! | tasks | [`AsyncPiMutex`], [`AsyncPiRwLock`], [`AsyncPiSemaphore`] | every owner |
//! | threads | [`PiMutex`], and [`posix`] for locks that survive their owner or live in shared memory | the owner |
//! | actors | [`call`] | whoever has to answer |
//! | values | [`mpsc`], [`oneshot`], [`watch`], [`broadcast`] | whoever has adopted the other end |
//! | signals | [`Notify`], [`AsyncPiCondvar`], [`PiCondvar`] | whoever has adopted it |
//! | meeting | [`Barrier`] | nobody |
//!
//! Whoever is boosted runs at the waiter's [`Priority`] or higher, and so does whatever it waits for in turn.
//!
//! This crate knows no executor and works under any; see [`with_priority()`]. Only the `async-pi`
//! runtime, which re-exports it as `async_pi::sync`, can make a boosted task run sooner.

#![deny(clippy::disallowed_methods, clippy::disallowed_types)]

mod adoption;
mod audience;
mod barrier;
pub mod broadcast;
pub mod call;
mod condvar;
pub mod mpsc;
mod mutex;
mod notifier;
mod notify;
pub mod oneshot;
mod opaque_debug;
mod part;
mod pi_condvar;
mod pi_mutex;
pub mod posix;
mod rwlock;
mod semaphore;
pub mod watch;
mod with_priority;

pub use self::barrier::{Barrier, BarrierWaitResult};
pub use self::condvar::{AsyncPiCondvar, CondvarGuard};
pub use self::mpsc::error::{SendError, TryRecvError, TrySendError};
pub use self::mpsc::{Receiver, Sender, channel};
pub use self::mutex::{
    AsyncPiMutex, AsyncPiMutexGuard, Deadlock, DeadlockStep, LockTimeoutError,
    MappedAsyncPiMutexGuard, OwnedAsyncPiMutexGuard, OwnedMappedAsyncPiMutexGuard, TryLockError,
};
pub use self::notifier::Notifier;
pub use self::notify::{Notified, Notify, OwnedNotified};
pub use self::pi_condvar::{PiCondvar, WaitTimeoutResult};
pub use self::pi_mutex::{PiMutex, PiMutexGuard};
pub use self::rwlock::{
    AsyncPiRwLock, AsyncPiRwLockMappedWriteGuard, AsyncPiRwLockReadGuard, AsyncPiRwLockWriteGuard,
    OwnedAsyncPiRwLockMappedWriteGuard, OwnedAsyncPiRwLockReadGuard, OwnedAsyncPiRwLockWriteGuard,
};
pub use self::semaphore::{
    AcquireError, AsyncPiSemaphore, AsyncPiSemaphorePermit, OwnedAsyncPiSemaphorePermit,
    TryAcquireError,
};
pub use self::with_priority::{WithPriority, with_priority};
pub use async_pi_kernel::{Priority, PriorityError};
