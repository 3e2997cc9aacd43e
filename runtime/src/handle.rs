//! A reference to a runtime.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use futures_task::{FutureObj, Spawn, SpawnError};

use crate::diagnostics::{LaneCounters, Snapshot, Trace};
use crate::scheduler::Scheduler;
use crate::scheduler::context;
use crate::{JoinHandle, Priority, RealtimeStatus, block_on, task};

/// Spawns on a [`Runtime`](crate::Runtime) from anywhere. It is cheap to clone.
///
/// It does not keep the runtime going: a task spawned after that was dropped is cancelled at once.
///
/// As a [`Spawn`] it spawns at [`Priority::MIN`], or at the one given to
/// [`with_priority`](Self::with_priority).
#[derive(Clone)]
pub struct Handle {
    pub(crate) scheduler: Arc<Scheduler>,
    spawn_priority: Priority,
}

impl Handle {
    pub(crate) fn new(scheduler: Arc<Scheduler>) -> Self {
        Self {
            scheduler,
            spawn_priority: Priority::MIN,
        }
    }

    /// The runtime that the caller is in.
    ///
    /// # Panics
    ///
    /// Outside a runtime.
    #[track_caller]
    pub fn current() -> Self {
        let Some(handle) = Self::try_current() else {
            context::outside_runtime("`Handle::current` was called")
        };
        handle
    }

    /// The runtime that the caller is in, if any.
    pub fn try_current() -> Option<Self> {
        context::with_scheduler(|scheduler| scheduler.cloned().map(Self::new))
    }

    /// Spawns a task at `priority`. See [`spawn`](crate::spawn).
    #[track_caller]
    pub fn spawn<F>(&self, priority: Priority, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        task::Builder::new()
            .priority(priority)
            .spawn_on(future, self)
    }

    /// Runs a closure that may block. See [`task::spawn_blocking`].
    #[track_caller]
    pub fn spawn_blocking<F, T>(&self, priority: Priority, closure: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        task::Builder::new()
            .priority(priority)
            .spawn_blocking_on(closure, self)
    }

    /// See [`Runtime::block_on`](crate::Runtime::block_on).
    #[track_caller]
    pub fn block_on<F: IntoFuture>(&self, future: F) -> F::Output {
        block_on::block_on(&self.scheduler, future.into_future())
    }

    /// See [`Runtime::realtime_status`](crate::Runtime::realtime_status).
    pub fn realtime_status(&self) -> RealtimeStatus {
        self.scheduler.rights.status()
    }

    /// See [`Runtime::counters`](crate::Runtime::counters).
    pub fn counters(&self) -> Vec<LaneCounters> {
        LaneCounters::of_all(&self.scheduler)
    }

    /// See [`Runtime::snapshot`](crate::Runtime::snapshot).
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::take(&self.scheduler)
    }

    /// See [`Runtime::trace`](crate::Runtime::trace).
    pub fn trace(&self) -> Option<Trace> {
        Trace::take(&self.scheduler)
    }

    /// A handle whose [`Spawn`] implementation spawns at `priority`, for crates that know no priorities.
    ///
    /// ```
    /// use async_pi::{Priority, Runtime, task};
    /// use futures::task::SpawnExt;
    ///
    /// let runtime = Runtime::new()?;
    /// let spawner = runtime.handle().with_priority(Priority::normal(7));
    /// let priority = spawner.spawn_with_handle(async { task::priority() })?;
    /// assert_eq!(runtime.block_on(priority), Priority::normal(7));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn with_priority(&self, priority: Priority) -> Self {
        Self {
            scheduler: self.scheduler.clone(),
            spawn_priority: priority,
        }
    }
}

impl task::Builder {
    /// Spawns `future` on the runtime of `handle`.
    #[track_caller]
    pub fn spawn_on<F>(self, future: F, handle: &Handle) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        self.start_future(Some(&handle.scheduler), future)
    }

    /// Like [`spawn_blocking`](Self::spawn_blocking), on the runtime of `handle`.
    #[track_caller]
    pub fn spawn_blocking_on<F, T>(self, closure: F, handle: &Handle) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.start_closure(Some(&handle.scheduler), closure)
    }
}

// The runtime catches its tasks' panics, and runs no user code while it is half-way through a change.
impl UnwindSafe for Handle {}
impl RefUnwindSafe for Handle {}

impl Spawn for Handle {
    fn spawn_obj(&self, future: FutureObj<'static, ()>) -> Result<(), SpawnError> {
        self.status()
            .map(|()| drop(self.spawn(self.spawn_priority, future)))
    }

    fn status(&self) -> Result<(), SpawnError> {
        if self.scheduler.is_closed() {
            Err(SpawnError::shutdown())
        } else {
            Ok(())
        }
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle")
            .field("spawn_priority", &self.spawn_priority)
            .finish_non_exhaustive()
    }
}
