//! What locks and channels are made of. Each is a thin policy over the graph's one kind of wait.
//!
//! | To wait for | Use | Who inherits |
//! |---|---|---|
//! | a lock with one owner | [`RawMutex`], or [`ThreadLock`] for threads | that owner |
//! | a number of units: read and write locks, permits, room | [`RawSemaphore`], or [`Permits`] beside other state | all who hold some |
//! | a value, to read or write without awaiting | [`ThreadRwLock`] | all who have a guard |
//! | a notification, among many waiters | [`RawNotify`], [`Waitlist`], or [`RawCondvar`] with a mutex | its [`Owner`]s |
//! | a message, as the only receiver | [`WakerSlot`] | its [`Owner`]s |
//! | nothing, but lend all the same | [`Loan`] | the owners of a [`Waitlist`] |
//!
//! A type keeps these and its own state in a [`Monitor`]. Its future keeps a [`Place`], and a poll goes so:
//!
//! 1. [Check the budget](crate::budget), unless it has a place already. Lock the monitor and try the fast way.
//! 2. Failing that, unlock and make a [`Waiter`], which may clone a waker and allocate.
//! 3. Lock again, look at the state again, and take or renew the place.
//!
//! [`Blocker::wait`](crate::Blocker::wait) turns such a future into a call that blocks.

mod condvar;
mod loan;
mod mutex;
mod notify;
mod permits;
mod semaphore;
mod thread_rwlock;
mod waitlist;
mod waker_slot;

pub use self::condvar::{CondvarWait, RawCondvar, Stage};
pub use self::loan::Loan;
pub use self::mutex::{Acquired, Lock, RawMutex};
pub use self::notify::{NotifyWait, RawNotify};
pub use self::permits::{Permit, Permits};
pub use self::semaphore::{Ownership, RawSemaphore, Take};
pub use self::thread_rwlock::{ReadGuard, ThreadRwLock, WriteGuard};
pub use self::waitlist::Waitlist;
pub use self::waker_slot::{Parked, WakerSlot, Wakeup};
pub use crate::deadlock::CycleStep;
pub use crate::event::Kind;
pub use crate::graph::{
    Monitor, MonitorGuard, Notice, Owner, Place, Terms, ThreadLock, Waiter, make_room,
};
