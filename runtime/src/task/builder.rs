//! Spawning, with a name if wanted.

use std::io;
use std::panic::Location;
use std::sync::Arc;

use super::JoinHandle;
use super::blocking::{closure_body, pinned_body};
use crate::Priority;
use crate::scheduler::Scheduler;
use crate::scheduler::context;
use crate::scheduler::task::body::{self, BoxedBody};
use crate::scheduler::task::{Name, Spec, Task, TaskRef};

/// Spawns a task with a name, which snapshots, traces and deadlock errors then use.
///
/// ```
/// use async_pi::{Priority, Runtime, task};
///
/// let runtime = Runtime::new()?;
/// let meter = task::Builder::new().name("meter").priority(Priority::normal(5));
/// assert_eq!(runtime.block_on(meter.spawn_on(async { 2 + 2 }, runtime.handle()))?, 4);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder {
    name: Option<Name>,
    priority: Option<Priority>,
}

impl Builder {
    /// For a task without a name, at the base priority of whoever spawns it.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the task.
    pub fn name(self, name: impl AsRef<str>) -> Self {
        Self {
            name: Some(Name::new(name.as_ref().to_owned())),
            ..self
        }
    }

    /// Sets the task's base priority.
    pub fn priority(self, priority: Priority) -> Self {
        Self {
            priority: Some(priority),
            ..self
        }
    }

    /// Spawns `future` on the runtime that the caller is in.
    ///
    /// # Panics
    ///
    /// Outside a runtime.
    #[track_caller]
    pub fn spawn<F>(self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        self.start_future(None, future)
    }

    /// Like [`spawn_blocking`](super::spawn_blocking), with this builder's name and priority.
    #[track_caller]
    pub fn spawn_blocking<F, T>(self, closure: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.start_closure(None, closure)
    }

    /// Like [`try_spawn_blocking`](super::try_spawn_blocking), with this builder's name and priority.
    #[track_caller]
    pub fn try_spawn_blocking<F, T>(self, closure: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let task = self.start(None, closure_body(closure), true);
        task.start_thread(false).map(|()| JoinHandle::new(task))
    }

    /// Like [`spawn_pinned`](super::spawn_pinned), with this builder's name and priority.
    #[track_caller]
    pub fn spawn_pinned<C, F>(self, create: C) -> JoinHandle<F::Output>
    where
        C: FnOnce() -> F + Send + 'static,
        F: Future<Output: Send + 'static>,
    {
        let task = self.start(None, pinned_body(create), true);
        if let Err(error) = task.start_thread(true) {
            assert!(task.scheduler().is_closed(), "{error}");
        }
        JoinHandle::new(task)
    }

    /// Spawns on `scheduler`, or else on the caller's.
    #[track_caller]
    pub(crate) fn start_future<F>(
        self,
        scheduler: Option<&Arc<Scheduler>>,
        future: F,
    ) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        JoinHandle::new(self.start(scheduler, body::boxed(future), false))
    }

    /// The same for a closure that may block.
    #[track_caller]
    pub(crate) fn start_closure<F, T>(
        self,
        scheduler: Option<&Arc<Scheduler>>,
        closure: F,
    ) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let task = self.start(scheduler, closure_body(closure), true);
        if let Err(error) = task.start_thread(false) {
            let advice = "Lower `Builder::max_blocking_threads`, or raise the system's limit.";
            assert!(task.scheduler().is_closed(), "{error}. {advice}");
        }
        JoinHandle::new(task)
    }

    #[track_caller]
    fn start(self, scheduler: Option<&Arc<Scheduler>>, body: BoxedBody, blocking: bool) -> TaskRef {
        let priority = self.priority.unwrap_or_else(super::base_priority);
        let spec = Spec {
            priority,
            name: self.name,
            location: Location::caller(),
            blocking,
        };
        let task = context::with_scheduler(|current| {
            Some(Task::spawn(scheduler.or(current)?, spec, body))
        });
        let Some(task) = task else {
            context::outside_runtime("`spawn` was called")
        };
        task
    }
}
