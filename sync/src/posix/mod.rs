//! Thread locks that survive their owner, and that processes can share.
//!
//! [`PosixMutex`] is a `pthread_mutex_t`, because the kernel keeps one robust list per thread and
//! libc owns it. Three choices are independent of each other:
//!
//! | Choice | Made with |
//! |---|---|
//! | The next locker is told when the owner dies | [`Options::robust`] |
//! | The owner inherits the priority of its waiters | [`Options::inherit`] |
//! | Other processes can lock it | [`PosixMutex::create_shared`] in place of [`PosixMutex::new`] |
//!
//! ```
//! use async_pi_sync::posix::{LockError, Options, PosixMutex};
//! use std::{mem, thread};
//!
//! let queue = PosixMutex::new(Options::new().robust(true).inherit(true), vec![1, 2])?;
//!
//! // This thread ends without unlocking.
//! thread::scope(|s| s.spawn(|| mem::forget(queue.lock())).join().unwrap());
//!
//! let mut guard = match queue.lock() {
//!     Ok(guard) => guard,
//!     Err(LockError::OwnerDied(recovery)) => recovery.repair(Vec::clear),
//!     Err(other) => return Err(other.into()),
//! };
//! assert!(guard.with(|queue| queue.is_empty()));
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! These locks block the calling thread. The kernel alone carries their boosts, so one does not
//! travel on through an async lock that the owner waits for.

mod deadline;
mod error;
mod guard;
mod header;
mod mutex;
mod options;
mod raw;
mod segment;
mod shared_file;

pub use error::LockError;
pub use guard::{PosixMutexGuard, Recovery};
pub use mutex::PosixMutex;
pub use options::Options;
pub use shared_file::memory_file;
