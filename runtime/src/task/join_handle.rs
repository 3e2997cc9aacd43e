//! The handle through which a task is awaited and steered.

use std::any::Any;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use async_pi_sync::__private::Joiner;

use super::body::BoxedBody;
use super::{Id, JoinError, Task};
use crate::diagnostics::recorder::Kind;
use crate::{Priority, context};

/// What passes between a task and its handle.
pub(super) enum Outcome {
    Awaited,
    Ready(BoxedBody),
    /// The handle has taken the result, or has been dropped.
    Unwanted,
}

impl Outcome {
    /// Stores a result, or gives it back if nobody will ask for it.
    pub fn deliver(&mut self, result: BoxedBody) -> Option<BoxedBody> {
        let Self::Awaited = self else {
            return Some(result);
        };
        *self = Self::Ready(result);
        None
    }

    fn take(&mut self) -> Option<BoxedBody> {
        let Self::Ready(_) = self else { return None };
        let Self::Ready(result) = mem::replace(self, Self::Unwanted) else {
            return None;
        };
        Some(result)
    }
}

/// Awaits a task's result. Dropping it detaches the task, which runs on.
///
/// Whoever awaits the handle lends the task its priority, from the first poll until the task ends or
/// the handle is dropped. [`without_lending`](Self::without_lending) turns that off.
///
/// # Cancel safety
///
/// Awaiting `&mut handle` loses nothing if it is cancelled. The handle cannot know that, though, so it
/// goes on lending; pass it through `without_lending` to stop.
pub struct JoinHandle<T> {
    task: Arc<Task>,
    joiner: Joiner,
    lends: bool,
    /// The result has been returned.
    spent: bool,
    /// Made where `T: 'static` is known, so that no method here needs that bound.
    take_result: fn(&Task) -> Option<Result<T, JoinError>>,
}

impl<T: 'static> JoinHandle<T> {
    pub(super) fn new(task: Arc<Task>) -> Self {
        fn take_result<T: 'static>(task: &Task) -> Option<Result<T, JoinError>> {
            let mut body = task.outcome.lock().take()?;
            let mut result = None;
            body.as_mut().take_result(&mut result as &mut dyn Any);
            result
        }
        Self {
            task,
            joiner: Joiner::default(),
            lends: true,
            spent: false,
            take_result,
        }
    }
}

impl<T> JoinHandle<T> {
    /// The task's id, as snapshots and traces show it.
    pub fn id(&self) -> Id {
        Id(self.task.agent.id())
    }

    /// The task's effective priority, boosts included.
    pub fn priority(&self) -> Priority {
        self.task.agent.effective()
    }

    /// The task's priority without boosts.
    pub fn base_priority(&self) -> Priority {
        self.task.agent.base()
    }

    /// Sets the task's base priority. Its effective priority, and those of all it waits for, are up to
    /// date on return. The first use of a real-time level creates a thread for it.
    pub fn set_priority(&self, priority: Priority) {
        self.task.set_base(priority);
    }

    /// Has the task's future dropped in place of its next poll, which comes at the task's own priority;
    /// await the handle to hurry that. Guards that it holds set `owner_died`.
    ///
    /// A blocking closure that has begun runs to its end. One that has not is dropped by this call.
    pub fn abort(&self) {
        self.task.abort();
    }

    /// Whether the task has ended and its future has been dropped.
    pub fn is_finished(&self) -> bool {
        !matches!(*self.task.outcome.lock(), Outcome::Awaited)
    }

    /// The same handle, but awaiting it does not boost the task.
    #[must_use = "dropping the handle detaches the task"]
    pub fn without_lending(mut self) -> Self {
        self.joiner.cancel();
        self.lends = false;
        self
    }
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        assert!(
            !this.spent,
            "a `JoinHandle` was polled after it had given its result"
        );
        let result = match (this.take_result)(&this.task) {
            Some(result) => result,
            None => {
                context::with_task(|joiner| {
                    joiner.map(|joiner| joiner.record(|| Kind::Joins(this.task.agent.id())))
                });
                ready!(this.joiner.poll(&this.task.agent, this.lends, cx.waker()));
                (this.take_result)(&this.task).expect("a task that has ended has a result")
            }
        };
        this.spent = true;
        this.joiner.cancel();
        Poll::Ready(result)
    }
}

// A panic leaves nothing of a task half changed that a handle could see.
impl<T> UnwindSafe for JoinHandle<T> {}
impl<T> RefUnwindSafe for JoinHandle<T> {}

impl<T> Drop for JoinHandle<T> {
    fn drop(&mut self) {
        if !self.spent {
            let unwanted = mem::replace(&mut *self.task.outcome.lock(), Outcome::Unwanted);
            drop(unwanted);
        }
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle")
            .field("id", &self.id())
            .field("priority", &self.priority())
            .finish_non_exhaustive()
    }
}
