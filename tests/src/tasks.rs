//! Brings tasks into a known state, and collects their results without lending them priority.

use std::future::poll_fn;
use std::panic;
use std::pin::pin;

use async_pi::sync::AsyncPiMutex;
use async_pi::{JoinError, JoinHandle, Priority, Runtime};
use futures::FutureExt;

use crate::kernel::{self, Tid};
use crate::order::{Gate, Log, until};
use crate::watchdog;

/// A mutex that any task or thread can borrow.
pub type Mutex<T = ()> = &'static AsyncPiMutex<T>;

/// Short for [`Priority::normal`].
pub const fn normal(level: u8) -> Priority {
    Priority::normal(level)
}

/// Short for [`Priority::realtime`].
pub const fn realtime(level: u8) -> Priority {
    Priority::realtime(level)
}

/// A default value, such as a free lock, that is never dropped. It arms the watchdog.
pub fn leaked<T: Default>() -> &'static T {
    watchdog::arm();
    Box::leak(Box::default())
}

/// A free mutex without data.
pub fn mutex() -> Mutex {
    leaked()
}

/// Builds a runtime, and arms the watchdog.
pub fn build(builder: async_pi::Builder) -> Runtime {
    watchdog::arm();
    builder.build().expect("the runtime starts")
}

/// A runtime with one normal worker, so that normal tasks run in a known order.
pub fn one_worker() -> Runtime {
    build(Runtime::builder().workers(1))
}

/// Waits for a task to end.
#[track_caller]
pub fn outcome<T>(task: JoinHandle<T>) -> Result<T, JoinError> {
    until("the task ends", || task.is_finished());
    task.now_or_never().expect("a finished task has a result")
}

/// Waits for a task's output, and passes its panic on.
#[track_caller]
pub fn output<T>(task: JoinHandle<T>) -> T {
    outcome(task).unwrap_or_else(|error| panic::resume_unwind(error.into_panic()))
}

/// Spawns a task, and returns once its future has been polled for the first time.
#[track_caller]
pub fn started<F>(runtime: &Runtime, priority: Priority, future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let polled = Gate::default();
    let mut signal = Some(polled.clone());
    let task = runtime.spawn(priority, async move {
        let mut future = pin!(future);
        poll_fn(|cx| {
            let poll = future.as_mut().poll(cx);
            signal.take().inspect(Gate::open);
            poll
        })
        .await
    });
    polled.block();
    task
}

/// Starts a task that waits for `mutex`, and unlocks it at once.
#[track_caller]
pub fn contender(runtime: &Runtime, priority: Priority, mutex: Mutex) -> JoinHandle<()> {
    started(runtime, priority, async { drop(mutex.lock().await) })
}

/// Starts a task that takes the free `mutex`, and keeps it until `future` ends.
#[track_caller]
pub fn holding<F>(
    runtime: &Runtime,
    priority: Priority,
    mutex: Mutex,
    future: F,
) -> JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    started(runtime, priority, async {
        let _guard = mutex.try_lock().expect("the mutex is free");
        future.await
    })
}

/// A future that ends when `gate` opens, and does not borrow it.
pub fn opening(gate: &Gate) -> impl Future<Output = ()> + Send + use<> {
    let gate = gate.clone();
    async move { gate.pass().await }
}

/// A worker that is kept in the middle of a poll until this is dropped.
#[derive(Debug)]
#[must_use = "the worker goes free when this is dropped"]
pub struct Stall {
    /// The worker's thread.
    pub tid: Tid,
    /// The task that keeps it.
    pub task: JoinHandle<()>,
    gate: Gate,
}

impl Stall {
    /// Stalls a worker in the lane of `priority`.
    #[track_caller]
    pub fn new(runtime: &Runtime, priority: Priority) -> Self {
        Self::holding(runtime, priority, mutex())
    }

    /// The same, with a task that holds `mutex` meanwhile.
    #[track_caller]
    pub fn holding(runtime: &Runtime, priority: Priority, mutex: Mutex) -> Self {
        let (gate, tid) = (Gate::default(), Log::default());
        let task = runtime.spawn(priority, {
            let (gate, tid) = (gate.clone(), tid.clone());
            async move {
                let _guard = mutex.lock().await;
                tid.push(kernel::tid());
                // With a deadline, it would free the worker just in time for a test that should fail.
                futures::executor::block_on(gate.pass());
            }
        });
        gate.reached_by(1);
        let tid = tid.events()[0];
        Self { tid, task, gate }
    }

    /// Lets the worker go, and keeps the task's handle.
    pub fn release(&self) {
        self.gate.open();
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        self.release();
    }
}
