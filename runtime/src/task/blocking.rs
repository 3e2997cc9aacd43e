//! Work that keeps a thread to itself: closures that block, and futures that are not `Send`.

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::task::Poll;

use async_pi_graph::current;
use async_pi_kernel::{Scoped, Thread};

use super::{Builder, JoinHandle};
use crate::Priority;
use crate::block_on::block_on;
use crate::scheduler::context::{self, Entered};
use crate::scheduler::task::body::{self, BoxedBody};

/// Runs a closure that may block on a thread of its own, at `priority`.
///
/// It is a task like any other: it is boosted for the locks that it holds and by whoever awaits it, and
/// lends its priority in `blocking_lock`. The call may create a thread.
///
/// ```
/// use async_pi::{Priority, Runtime, task};
///
/// let status = Runtime::new()?.block_on(async {
///     task::spawn_blocking(Priority::normal(0), || std::fs::read("/proc/self/status")).await
/// })??;
/// assert!(!status.is_empty());
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Panics
///
/// Outside a runtime, or if the system refuses a thread and the closure has none to wait for.
/// [`try_spawn_blocking`] returns that as an error.
#[track_caller]
pub fn spawn_blocking<F, T>(priority: Priority, closure: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    Builder::new().priority(priority).spawn_blocking(closure)
}

/// Like [`spawn_blocking`], with an error if the closure can never run. It has been dropped then.
///
/// # Errors
///
/// If the system refuses a thread, or the runtime has shut down.
///
/// # Panics
///
/// Outside a runtime.
#[track_caller]
pub fn try_spawn_blocking<F, T>(priority: Priority, closure: F) -> io::Result<JoinHandle<T>>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    Builder::new()
        .priority(priority)
        .try_spawn_blocking(closure)
}

/// Spawns a task whose future need not be `Send`, such as one that holds an audio stream.
///
/// The task has a thread to itself, which calls `create`, polls the future, runs its timers and I/O, and
/// drops it. Like any task it inherits priority, can be aborted, and ends with the runtime. It does not
/// count against [`max_blocking_threads`](crate::Builder::max_blocking_threads).
///
/// ```
/// use std::rc::Rc;
///
/// use async_pi::{Priority, Runtime, task};
///
/// let rate = Runtime::new()?.block_on(async {
///     task::spawn_pinned(Priority::normal(5), || async {
///         let rate = Rc::new(48_000);
///         task::yield_now().await;
///         *rate
///     })
///     .await
/// })?;
/// assert_eq!(rate, 48_000);
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Panics
///
/// Outside a runtime, or if the system refuses a thread.
#[track_caller]
pub fn spawn_pinned<C, F>(priority: Priority, create: C) -> JoinHandle<F::Output>
where
    C: FnOnce() -> F + Send + 'static,
    F: Future<Output: Send + 'static>,
{
    Builder::new().priority(priority).spawn_pinned(create)
}

/// Runs a closure that may block in the middle of a task, while a spare thread takes the worker's place.
///
/// The closure may borrow from the task, and may call `blocking_lock` or [`block_on`](crate::Handle::block_on).
/// It runs at the task's priority, boosts included. The rest of the task, such as another branch of a
/// `join!`, waits for it, and so does an abort. Outside a task there is no worker, and it just runs.
///
/// ```
/// use async_pi::{Priority, Runtime, task};
///
/// let runtime = Runtime::new()?;
/// let reader = runtime.spawn(Priority::normal(0), async {
///     let path = String::from("/proc/self/status");
///     task::block_in_place(|| std::fs::read(&path))
/// });
/// assert!(!runtime.block_on(reader)??.is_empty());
/// # Ok::<(), std::io::Error>(())
/// ```
pub fn block_in_place<F: FnOnce() -> R, R>(closure: F) -> R {
    struct Leave {
        was_in_place: Option<bool>,
    }
    impl Drop for Leave {
        fn drop(&mut self) {
            context::with_task(|task| Some(task?.set_in_place(self.was_in_place?)));
            // A wait in the closure may have taken a wake that was meant for the `block_on` around it.
            Thread::current().parker().unpark();
        }
    }

    let was_in_place = context::with_task(|task| {
        task?.vacate();
        Some(task?.set_in_place(true))
    });
    if was_in_place.is_none() && !context::is_in_block_on() {
        return closure();
    }
    let _leave = Leave { was_in_place };
    // The driver of a `block_on` stands still meanwhile, so timers and I/O must go to a lane.
    let _entered = Entered::new(context::with_scheduler(|scheduler| scheduler.cloned()));
    let block = || current::block_as(current::agent_or_thread(), closure);
    Scoped::unset(&context::BLOCK_ON, block)
}

pub(super) fn closure_body<T: Send + 'static>(
    closure: impl FnOnce() -> T + Send + 'static,
) -> BoxedBody {
    polled_once(|| Poll::Ready(closure()))
}

pub(super) fn pinned_body<F>(create: impl FnOnce() -> F + Send + 'static) -> BoxedBody
where
    F: Future<Output: Send + 'static>,
{
    polled_once(|| {
        let task = context::with_task(|task| task.cloned()).expect("a body runs in its task");
        let mut future = pin!(Some(create()));
        let until_aborted = poll_fn(|cx| {
            if task.is_aborted() {
                current::aborting(|| future.set(None));
            }
            match future.as_mut().as_pin_mut() {
                Some(future) => future.poll(cx).map(Poll::Ready),
                // A task that is pending after an abort is cancelled.
                None => Poll::Ready(Poll::Pending),
            }
        });
        block_on(task.scheduler(), until_aborted)
    })
}

fn polled_once<T: Send + 'static>(poll: impl FnOnce() -> Poll<T> + Send + 'static) -> BoxedBody {
    let mut poll = Some(poll);
    body::boxed(poll_fn(move |_| {
        poll.take().expect("a blocking task is polled once")()
    }))
}
