//! The handle through which a task is awaited and steered.

use std::any::Any;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use async_pi_graph::{Joiner, budget};
use async_pi_kernel::contain;

use super::{AbortHandle, Id, JoinError};
use crate::Priority;
use crate::scheduler::context;
use crate::scheduler::event::Event;
use crate::scheduler::task::TaskRef;
use crate::scheduler::task::body::{BoxedBody, Failure};

/// Awaits a task's result. Dropping it detaches the task, which runs on.
///
/// Whoever awaits the handle lends the task its priority, from the first poll until the task ends or
/// the handle is dropped. [`without_lending`](Self::without_lending) turns that off.
///
/// # Cancel safety
///
/// Awaiting `&mut handle` loses nothing if it is cancelled. The handle cannot see that, so its loan ends when
/// a [`timeout`](crate::time::timeout) around it elapses, or else when the awaiting task ends a poll without
/// polling it.
pub struct JoinHandle<T> {
    task: TaskRef,
    joiner: Joiner,
    lends: bool,
    was_polled: bool,
    /// The result has been returned.
    spent: bool,
    /// Made where `T: 'static` is known, so that no method here needs that bound.
    unpack: fn(BoxedBody) -> Option<Result<T, Failure>>,
}

impl<T: 'static> JoinHandle<T> {
    pub(super) fn new(task: TaskRef) -> Self {
        fn unpack<T: 'static>(mut body: BoxedBody) -> Option<Result<T, Failure>> {
            let mut result = None;
            body.as_mut().take_result(&mut result as &mut dyn Any);
            result
        }
        Self {
            task,
            joiner: Joiner::default(),
            lends: true,
            was_polled: false,
            spent: false,
            unpack,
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

    /// A handle that can only abort the task, and can be cloned.
    pub fn abort_handle(&self) -> AbortHandle {
        AbortHandle(self.task.clone())
    }

    /// Whether the task has ended and its future has been dropped.
    pub fn is_finished(&self) -> bool {
        self.task.body.is_delivered()
    }

    /// The same handle, but awaiting it does not boost the task.
    #[must_use = "dropping the handle detaches the task"]
    pub fn without_lending(mut self) -> Self {
        self.joiner.cancel();
        self.lends = false;
        self
    }

    /// Ready once the task has its result.
    #[inline]
    pub(super) fn poll_end(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.is_finished() {
            return Poll::Ready(());
        }
        context::with_task(|joiner| {
            joiner.map(|joiner| joiner.record(|| Event::Joins(self.task.agent.id())))
        });
        self.joiner.poll(self.task.agent, self.lends, cx.waker())
    }

    /// The result of a task that has ended.
    #[inline]
    pub(super) fn take_result(&mut self) -> Result<T, JoinError> {
        // SAFETY: this is the task's one handle.
        let result = unsafe { self.task.body.collect() }.and_then(self.unpack);
        let result = result.expect("a task that has ended has a result");
        self.spent = true;
        self.joiner.cancel();
        result.map_err(|failure| JoinError::new(self.id(), failure))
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
        // Only once, or a busy branch of the same task could keep the result from being seen.
        if !std::mem::replace(&mut this.was_polled, true) {
            ready!(budget::check(cx.waker()));
        }
        ready!(this.poll_end(cx));
        budget::spend();
        Poll::Ready(this.take_result())
    }
}

// A panic leaves nothing of a task half changed that a handle could see.
impl<T> UnwindSafe for JoinHandle<T> {}
impl<T> RefUnwindSafe for JoinHandle<T> {}

impl<T> Drop for JoinHandle<T> {
    fn drop(&mut self) {
        if !self.spent {
            // SAFETY: this is the task's one handle.
            let result = unsafe { self.task.body.abandon() };
            // Had the handle gone first, the task would have dropped it, and kept a panic to itself.
            contain(|| drop(result));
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
