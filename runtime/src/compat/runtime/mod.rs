//! Building a runtime, and reaching it from elsewhere.
//!
//! For lanes, real-time rights and diagnostics, build an [`async_pi::Runtime`](crate::Runtime). All of
//! `compat` works inside one, and [`Runtime::from`] gives it tokio's signatures.

mod builder;
mod current_thread;
mod handle;
mod local;

use std::io;
use std::time::Duration;

pub use self::builder::Builder;
use self::current_thread::CurrentThread;
pub(super) use self::current_thread::has_turn;
pub use self::handle::{Handle, Id, RuntimeFlavor, TryCurrentError};
pub use self::local::{LocalOptions, LocalRuntime};
#[doc(no_inline)]
pub use crate::EnterGuard;
use crate::scheduler::Closed;
use crate::{JoinError, JoinHandle};

/// Whether an operation failed because its runtime has shut down.
pub fn is_rt_shutdown_err(error: &io::Error) -> bool {
    // Only a shutdown cancels the closure of an operation on a file.
    error.get_ref().is_some_and(|cause| {
        cause.is::<Closed>() || cause.downcast_ref().is_some_and(JoinError::is_cancelled)
    })
}

/// An [`async_pi::Runtime`](crate::Runtime) with tokio's signatures.
#[derive(Debug)]
pub struct Runtime {
    // Has to be dropped first.
    current_thread: Option<CurrentThread>,
    runtime: crate::Runtime,
    handle: Handle,
}

impl Runtime {
    /// A multi-thread runtime with a worker for each CPU.
    pub fn new() -> io::Result<Self> {
        Builder::new_multi_thread().build()
    }

    /// A handle, to clone for other threads.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// See [`Handle::spawn`].
    #[track_caller]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        self.handle.spawn(future)
    }

    /// See [`Handle::spawn_blocking`].
    #[track_caller]
    pub fn spawn_blocking<F, T>(&self, closure: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.handle.spawn_blocking(closure)
    }

    /// Runs `future` on the calling thread, and returns its output.
    ///
    /// # Panics
    ///
    /// Inside a task or another `block_on`.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        match &self.current_thread {
            Some(current_thread) => current_thread.block_on(future),
            None => self.runtime.block_on(future),
        }
    }

    /// See [`Handle::enter`].
    pub fn enter(&self) -> EnterGuard<'_> {
        self.handle.enter()
    }

    /// Drops it, waiting at most `timeout` for polls and blocking closures that are under way.
    pub fn shutdown_timeout(self, timeout: Duration) {
        drop(self.current_thread);
        self.runtime.shutdown_timeout(timeout);
    }

    /// Drops it without waiting for polls and blocking closures that are under way.
    pub fn shutdown_background(self) {
        self.shutdown_timeout(Duration::ZERO);
    }
}

impl From<crate::Runtime> for Runtime {
    fn from(runtime: crate::Runtime) -> Self {
        Self {
            current_thread: None,
            handle: runtime.handle().clone().into(),
            runtime,
        }
    }
}

impl AsRef<crate::Runtime> for Runtime {
    fn as_ref(&self) -> &crate::Runtime {
        &self.runtime
    }
}
