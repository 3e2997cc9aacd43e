//! An async runtime for Linux whose locks inherit priority.
//!
//! Every task has a [`Priority`]. Normal priorities share one *lane* of ordinary threads, and order
//! tasks at their await points. Each real-time priority has a lane of `SCHED_FIFO` threads, so the
//! kernel preempts lower work for it. While a task waits for an [`AsyncPiMutex`](sync::AsyncPiMutex) or
//! a [`JoinHandle`], the owner runs at the waiter's priority, whether it is queued, in the middle of a
//! poll, or asleep on a timer or a socket.
//!
//! ```
//! use std::time::Duration;
//!
//! use async_pi::sync::AsyncPiMutex;
//! use async_pi::{Priority, Runtime, time};
//!
//! static GAIN: AsyncPiMutex<f32> = AsyncPiMutex::new(1.0);
//!
//! let runtime = Runtime::new()?;
//! runtime.spawn(Priority::normal(1), async {
//!     let mut gain = GAIN.lock().await;
//!     time::sleep(Duration::from_millis(1)).await;
//!     *gain = 0.5;
//! });
//! // If the task above has the lock, it finishes at realtime:80.
//! let render = runtime.spawn(Priority::realtime(80), async { *GAIN.lock().await });
//! assert!(runtime.block_on(render)? <= 1.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Without the right to `SCHED_FIFO` everything still runs, and [`Runtime::realtime_status`] says what
//! was refused.

#![deny(clippy::disallowed_methods, clippy::disallowed_types)]

#[cfg(all(feature = "alloc", not(loom)))]
mod allocator;
mod block_on;
#[cfg(feature = "compat")]
pub mod compat;
pub mod diagnostics;
mod driver;
mod handle;
pub mod io;
pub mod net;
mod os;
mod padded;
mod rights;
mod runtime;
mod scheduler;
pub mod signal;
pub mod task;
pub mod time;

/// ```
/// use async_pi::{Priority, task};
///
/// #[async_pi::main(priority = "realtime:80", workers = 2)]
/// async fn main() {
///     assert_eq!(task::priority(), Priority::realtime(80));
/// }
/// ```
///
#[cfg(feature = "macros")]
pub use async_pi_macros::main;
#[cfg(feature = "macros")]
pub use async_pi_macros::test;
#[doc(no_inline)]
pub use async_pi_sync as sync;
pub use async_pi_sync::{Priority, PriorityError};

#[cfg(all(feature = "alloc", not(loom)))]
pub use self::allocator::PiAlloc;
pub use self::handle::{EnterGuard, Handle};
pub use self::rights::{Grantor, LaneStatus, Realtime, RealtimeStatus, Refusal, RtkitRefusal};
pub use self::runtime::{Builder, Lane, Runtime};
pub use self::task::{JoinError, JoinHandle, spawn};
