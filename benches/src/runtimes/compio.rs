//! compio as a contender. Its tasks stay on one thread, so it runs only against one worker.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};
use std::{fmt, io};

use async_pi::Priority;
use compio_runtime::{JoinHandle, time};
use futures::FutureExt;
use send_wrapper::SendWrapper;

use super::{Runtime, Smol};
use crate::harness::Variant;

/// A runtime on the calling thread. It has no locks or channels of its own, and takes smol's.
pub struct Compio(compio_runtime::Runtime);

impl fmt::Debug for Compio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Compio")
    }
}

impl Runtime for Compio {
    const NAME: &'static str = "compio";
    const VARIANTS: &'static [Variant] = &[Variant::OneWorker];

    type Task<T: Send + 'static> = Task<T>;
    type JoinError = io::Error;
    type Mutex<T: Send + 'static> = async_lock::Mutex<T>;
    type Sender<T: Send + 'static> = smol::channel::Sender<T>;
    type Receiver<T: Send + 'static> = smol::channel::Receiver<T>;

    fn start(_: Variant) -> io::Result<Self> {
        compio_runtime::Runtime::new().map(Self)
    }

    fn variant(&self) -> Variant {
        Variant::OneWorker
    }

    fn block_on<F: Future>(&self, future: F) -> F::Output {
        self.0.block_on(future)
    }

    fn spawn_from_outside<F>(&self, _: Priority, future: F) -> Task<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        Task(self.0.spawn(future))
    }

    fn spawn<F>(_: Priority, future: F) -> Task<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        Task(compio_runtime::spawn(future))
    }

    fn spawn_blocking<T: Send + 'static>(
        _: Priority,
        closure: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = io::Result<T>> + Send {
        Task(compio_runtime::spawn_blocking(closure))
    }

    fn detach<T: Send + 'static>(task: Task<T>) {
        task.0.detach();
    }

    fn abort<T: Send + 'static>(task: Task<T>) {
        drop(task);
    }

    fn yield_now() -> impl Future<Output = ()> + Send {
        Smol::yield_now()
    }

    fn sleep_until(deadline: Instant) -> impl Future<Output = ()> + Send {
        SendWrapper::new(time::sleep_until(deadline))
    }

    fn timeout<F: Future + Send>(
        limit: Duration,
        future: F,
    ) -> impl Future<Output = Option<F::Output>> + Send {
        SendWrapper::new(time::timeout(limit, future).map(Result::ok))
    }

    fn channel<T: Send + 'static>(capacity: usize) -> (Self::Sender<T>, Self::Receiver<T>) {
        Smol::channel(capacity)
    }

    fn send<T: Send + 'static>(
        sender: &Self::Sender<T>,
        value: T,
    ) -> impl Future<Output = bool> + Send {
        Smol::send(sender, value)
    }

    fn receive<T: Send + 'static>(
        receiver: &mut Self::Receiver<T>,
    ) -> impl Future<Output = Option<T>> + Send {
        Smol::receive(receiver)
    }
}

/// compio's join handle, with an error that can be shared between threads.
#[derive(Debug)]
pub struct Task<T>(JoinHandle<T>);

impl<T> Future for Task<T> {
    type Output = io::Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let joined = self.0.poll_unpin(context);
        joined.map_err(|error| io::Error::other(error.to_string()))
    }
}
