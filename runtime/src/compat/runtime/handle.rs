//! A reference to a runtime.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use crate::{EnterGuard, JoinHandle, task};

/// An [`async_pi::Handle`](crate::Handle) with tokio's signatures. `From` and `AsRef` convert.
#[derive(Clone, Debug)]
pub struct Handle {
    handle: crate::Handle,
    /// `None` unless our builder made the runtime.
    label: Option<Arc<Label>>,
}

/// What tokio's handle tells of a runtime, and async-pi's does not know.
#[derive(Debug)]
pub(super) struct Label {
    pub flavor: RuntimeFlavor,
    pub name: Option<String>,
}

impl Label {
    pub(super) fn attach(self, handle: &crate::Handle) {
        let label = Arc::new(self);
        *handle.scheduler.extension.lock() = Some(label);
    }
}

/// Which constructor of the [`Builder`](super::Builder) made a runtime.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RuntimeFlavor {
    /// `new_current_thread`.
    CurrentThread,
    /// `new_multi_thread`, or async-pi's own builder.
    MultiThread,
}

/// Tells a runtime from the others that exist at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Id(usize);

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Handle {
    /// The runtime that the caller is in.
    ///
    /// # Panics
    ///
    /// Outside a runtime.
    #[track_caller]
    pub fn current() -> Self {
        crate::Handle::current().into()
    }

    /// The runtime that the caller is in, if any.
    pub fn try_current() -> Result<Self, TryCurrentError> {
        let handle = crate::Handle::try_current();
        handle.map(Self::from).ok_or(TryCurrentError(()))
    }

    /// Puts the calling thread in this runtime until the guard is dropped, so that it can spawn.
    pub fn enter(&self) -> EnterGuard<'_> {
        self.handle.enter()
    }

    /// Spawns a task at the caller's base priority.
    #[track_caller]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        task::Builder::new().spawn_on(future, &self.handle)
    }

    /// Runs a closure that may block on a thread of its own, at the caller's base priority.
    #[track_caller]
    pub fn spawn_blocking<F, T>(&self, closure: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        task::Builder::new().spawn_blocking_on(closure, &self.handle)
    }

    /// Runs `future` on the calling thread. Unlike [`Runtime::block_on`](super::Runtime::block_on), it
    /// does not make the tasks of a current-thread runtime run.
    ///
    /// # Panics
    ///
    /// Inside a task or another `block_on`.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        self.handle.block_on(future)
    }

    /// How the runtime was built.
    pub fn runtime_flavor(&self) -> RuntimeFlavor {
        let label = self.label.as_ref();
        label.map_or(RuntimeFlavor::MultiThread, |label| label.flavor)
    }

    /// What [`Builder::name`](super::Builder::name) called it.
    pub fn name(&self) -> Option<&str> {
        self.label.as_ref()?.name.as_deref()
    }

    /// The runtime's id.
    pub fn id(&self) -> Id {
        Id(Arc::as_ptr(&self.handle.scheduler).addr())
    }
}

impl From<crate::Handle> for Handle {
    fn from(handle: crate::Handle) -> Self {
        let extension = handle.scheduler.extension.lock().clone();
        let label = extension.and_then(|extension| extension.downcast().ok());
        Self { handle, label }
    }
}

impl AsRef<crate::Handle> for Handle {
    fn as_ref(&self) -> &crate::Handle {
        &self.handle
    }
}

/// The caller of [`Handle::try_current`] is in no runtime.
#[derive(Debug)]
pub struct TryCurrentError(());

impl TryCurrentError {
    /// Always true.
    pub fn is_missing_context(&self) -> bool {
        true
    }

    /// Always false: the context has no destructor.
    pub fn is_thread_local_destroyed(&self) -> bool {
        false
    }
}

impl fmt::Display for TryCurrentError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the caller is outside an async-pi runtime")
    }
}

impl Error for TryCurrentError {}
