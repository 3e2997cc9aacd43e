//! A reference to a runtime.

use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, io, thread};

use futures_task::{FutureObj, Spawn, SpawnError};

use crate::diagnostics::{LaneCounters, Snapshot, Trace};
use crate::scheduler::Scheduler;
use crate::scheduler::context::{self, Entered};
use crate::task::{AbortHandle, JoinSet};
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

    /// Puts the calling thread in this runtime until the guard is dropped, so that [`spawn`](crate::spawn)
    /// and [`current`](Self::current) work there, and timers and sockets under another executor.
    ///
    /// ```
    /// use async_pi::{Priority, Runtime};
    ///
    /// let runtime = Runtime::new()?;
    /// let _entered = runtime.handle().enter();
    /// let task = async_pi::spawn(Priority::normal(1), async { 2 + 2 });
    /// assert_eq!(runtime.block_on(task)?, 4);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn enter(&self) -> EnterGuard<'_> {
        EnterGuard {
            _entered: InOrder(Entered::new(Some(self.scheduler.clone()))),
            _handle: PhantomData,
        }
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

    /// See [`task::try_spawn_blocking`].
    #[track_caller]
    pub fn try_spawn_blocking<F, T>(
        &self,
        priority: Priority,
        closure: F,
    ) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let _entered = self.enter();
        task::try_spawn_blocking(priority, closure)
    }

    /// Spawns a task whose future need not be `Send`. See [`task::spawn_pinned`].
    #[track_caller]
    pub fn spawn_pinned<C, F>(&self, priority: Priority, create: C) -> JoinHandle<F::Output>
    where
        C: FnOnce() -> F + Send + 'static,
        F: Future<Output: Send + 'static>,
    {
        let _entered = self.enter();
        task::spawn_pinned(priority, create)
    }

    /// See [`Runtime::block_on`](crate::Runtime::block_on).
    #[track_caller]
    pub fn block_on<F: IntoFuture>(&self, future: F) -> F::Output {
        let _hidden = Entered::new(None);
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

/// Keeps a thread in the runtime that it [entered](Handle::enter).
///
/// # Panics
///
/// If it is dropped before a guard that the thread got later.
#[must_use = "the thread leaves the runtime when this is dropped"]
pub struct EnterGuard<'a> {
    _entered: InOrder,
    _handle: PhantomData<&'a Handle>,
}

/// Has the guard's destructor, which then borrows nothing: the runtime can be shut down while it is entered.
struct InOrder(Entered);

impl Drop for InOrder {
    fn drop(&mut self) {
        assert!(
            self.0.is_innermost() || thread::panicking(),
            "`EnterGuard` values dropped out of order: drop the latest one first"
        );
    }
}

impl fmt::Debug for EnterGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EnterGuard").finish_non_exhaustive()
    }
}

impl<T: Send + 'static> JoinSet<T> {
    /// Like [`spawn`](Self::spawn), on the runtime of `handle`.
    #[track_caller]
    pub fn spawn_on<F>(&mut self, priority: Priority, future: F, handle: &Handle) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
    {
        self.start_future(Some(&handle.scheduler), priority, future)
    }

    /// Like [`spawn_blocking`](Self::spawn_blocking), on the runtime of `handle`.
    #[track_caller]
    pub fn spawn_blocking_on<F>(
        &mut self,
        priority: Priority,
        closure: F,
        handle: &Handle,
    ) -> AbortHandle
    where
        F: FnOnce() -> T + Send + 'static,
    {
        self.start_closure(Some(&handle.scheduler), priority, closure)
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
