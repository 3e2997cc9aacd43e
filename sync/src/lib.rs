//! Locks that inherit priority, for async tasks and for threads, on Linux.
//!
//! | For      | Mutex            | Condition variable |
//! |----------|------------------|--------------------|
//! | tasks    | [`AsyncPiMutex`] | [`AsyncPiCondvar`] |
//! | threads  | [`PiMutex`]      | [`PiCondvar`]      |
//!
//! While a task or a thread waits for one of these locks, its owner runs at the waiter's
//! [`Priority`] or higher, and so does whatever that owner waits for. There is also a bounded
//! [`channel()`], and [`posix`] has locks that survive their owner or live in shared memory.
//!
//! This crate knows no executor and works under any; see [`with_priority()`]. Only the `async-pi`
//! runtime, which re-exports it as `async_pi::sync`, can make a boosted task run sooner.

#![deny(clippy::disallowed_methods, clippy::disallowed_types)]

#[cfg(not(target_os = "linux"))]
compile_error!(
    "async-pi runs on Linux only, because it is built on Linux's priority-inheritance futexes."
);

mod agent;
mod blocking;
mod channel;
mod collections;
mod condvar;
mod contain;
mod futex_lock;
mod graph;
mod lifecycle;
mod mutex;
mod parker;
mod pi_condvar;
mod pi_mutex;
pub mod posix;
mod priority;
mod scoped;
mod shim;
mod sys;
mod thread;
mod with_priority;

pub use self::channel::{Receiver, SendError, Sender, TryRecvError, TrySendError, channel};
pub use self::condvar::{AsyncPiCondvar, CondvarGuard};
pub use self::mutex::{
    AsyncPiMutex, AsyncPiMutexGuard, Deadlock, DeadlockStep, LockTimeoutError,
    MappedAsyncPiMutexGuard, OwnedAsyncPiMutexGuard, OwnedMappedAsyncPiMutexGuard, TryLockError,
};
pub use self::pi_condvar::{PiCondvar, WaitTimeoutResult};
pub use self::pi_mutex::{PiMutex, PiMutexGuard};
pub use self::priority::{Priority, PriorityError};
pub use self::with_priority::{WithPriority, with_priority};

/// What the `async-pi` crate needs of this one. It is not part of the public interface, and changes
/// with any release.
#[doc(hidden)]
pub mod __private {
    pub use crate::agent::registry::Registered;
    pub use crate::agent::{Agent, AgentId, Schedule, current, registry};
    pub use crate::blocking::Blocker;
    pub use crate::collections::list::{List, Listed, Neighbours};
    pub use crate::collections::pages::{Growable, Pages};
    pub use crate::collections::table::{Key, Table};
    pub use crate::contain::contain;
    pub use crate::futex_lock::{Guard, Lock, tid};
    pub use crate::graph::{
        Alarm, Awaited, Edge, Errands, Joiner, Listener, LockEvent, LockEventKind, LockLabel,
        Observer, describe, grants, reserve, waits_of,
    };
    pub use crate::parker::Parker;
    pub use crate::priority::Rank;
    pub use crate::scoped::Scoped;
    pub use crate::sys::futex::probe_pi;
    pub use crate::sys::sched::{Limit, Policy, is_privileged};
    pub use crate::sys::{Tid, check, clock};
    pub use crate::thread::Thread;

    /// Atomics and thread-locals.
    pub mod shim {
        pub use crate::shim::*;
    }
}
