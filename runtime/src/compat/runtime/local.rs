//! A current-thread runtime with a `LocalSet` of its own.

use std::io;
use std::ops::Deref;
use std::time::Duration;

use super::{Builder, EnterGuard, Runtime};
use crate::JoinHandle;
use crate::compat::task::{LocalEnterGuard, LocalSet};

/// A current-thread [`Runtime`] whose `block_on` also runs a [`LocalSet`]. Only that future and the set's
/// can call [`spawn_local`](crate::compat::task::spawn_local): other tasks are on another thread.
#[derive(Debug)]
pub struct LocalRuntime {
    // Has to be dropped first.
    local: LocalSet,
    runtime: Runtime,
}

/// The options of [`Builder::build_local`], of which there are none.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct LocalOptions {}

impl Builder {
    /// Starts the runtime, with a [`LocalSet`].
    pub fn build_local(&mut self, _: LocalOptions) -> io::Result<LocalRuntime> {
        let (local, runtime) = (LocalSet::new(), self.build()?);
        Ok(LocalRuntime { local, runtime })
    }
}

impl LocalRuntime {
    /// One with the default settings.
    pub fn new() -> io::Result<Self> {
        Builder::new_current_thread().build_local(LocalOptions {})
    }

    /// See [`LocalSet::spawn_local`].
    #[track_caller]
    pub fn spawn_local<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + 'static,
    {
        let _entered = self.runtime.enter();
        self.local.spawn_local(future)
    }

    /// See [`LocalSet::block_on`].
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        self.local.block_on(&self.runtime, future)
    }

    /// Enters both the runtime and its set, until the guards are dropped.
    pub fn enter(&self) -> (EnterGuard<'_>, LocalEnterGuard) {
        (self.runtime.enter(), self.local.enter())
    }

    /// See [`Runtime::shutdown_timeout`].
    pub fn shutdown_timeout(self, timeout: Duration) {
        drop(self.local);
        self.runtime.shutdown_timeout(timeout);
    }

    /// See [`Runtime::shutdown_background`].
    pub fn shutdown_background(self) {
        self.shutdown_timeout(Duration::ZERO);
    }
}

impl Deref for LocalRuntime {
    type Target = Runtime;

    fn deref(&self) -> &Runtime {
        &self.runtime
    }
}
