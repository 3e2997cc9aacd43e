//! async-pi as a contender.

use std::io;
use std::time::{Duration, Instant};

use async_pi::net::{TcpListener, TcpStream};
use async_pi::sync::{AsyncPiMutex, Receiver, Sender};
use async_pi::{JoinError, JoinHandle, Priority};
use futures::{AsyncReadExt, AsyncWriteExt, FutureExt};

use super::{ANY_LOOPBACK_PORT, Runtime, Sockets};
use crate::harness::Variant;

/// async-pi with its defaults, but for the number of workers.
#[derive(Debug)]
pub struct AsyncPi {
    /// The runtime itself, for workloads that only async-pi runs.
    pub inner: async_pi::Runtime,
    variant: Variant,
}

impl AsyncPi {
    /// One whose flight recorder keeps this many events, or is off for 0.
    pub fn recording(variant: Variant, events: usize) -> io::Result<Self> {
        Self::with(
            variant,
            async_pi::Runtime::builder().flight_recorder(events),
        )
    }

    /// One with the settings of `builder`, and the variant's workers.
    pub fn with(variant: Variant, builder: async_pi::Builder) -> io::Result<Self> {
        let builder = builder.workers(variant.workers());
        builder.build().map(|inner| Self { inner, variant })
    }
}

impl Runtime for AsyncPi {
    const NAME: &'static str = "async-pi";

    type Task<T: Send + 'static> = JoinHandle<T>;
    type JoinError = JoinError;
    type Mutex<T: Send + 'static> = AsyncPiMutex<T>;
    type Sender<T: Send + 'static> = Sender<T>;
    type Receiver<T: Send + 'static> = Receiver<T>;

    fn start(variant: Variant) -> io::Result<Self> {
        Self::recording(variant, 0)
    }

    fn variant(&self) -> Variant {
        self.variant
    }

    fn block_on<F: Future>(&self, future: F) -> F::Output {
        self.inner.block_on(future)
    }

    fn spawn_from_outside<F>(&self, priority: Priority, future: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        self.inner.spawn(priority, future)
    }

    fn spawn<F>(priority: Priority, future: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        async_pi::spawn(priority, future)
    }

    fn spawn_blocking<T: Send + 'static>(
        priority: Priority,
        closure: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, JoinError>> + Send {
        async_pi::task::spawn_blocking(priority, closure)
    }

    fn detach<T: Send + 'static>(task: JoinHandle<T>) {
        drop(task);
    }

    fn abort<T: Send + 'static>(task: JoinHandle<T>) {
        task.abort();
    }

    fn yield_now() -> impl Future<Output = ()> + Send {
        async_pi::task::yield_now()
    }

    fn sleep_until(deadline: Instant) -> impl Future<Output = ()> + Send {
        async_pi::time::sleep_until(deadline)
    }

    fn timeout<F: Future + Send>(
        limit: Duration,
        future: F,
    ) -> impl Future<Output = Option<F::Output>> + Send {
        async_pi::time::timeout(limit, future).map(Result::ok)
    }

    fn channel<T: Send + 'static>(capacity: usize) -> (Sender<T>, Receiver<T>) {
        async_pi::sync::channel(capacity)
    }

    async fn send<T: Send + 'static>(sender: &Sender<T>, value: T) -> bool {
        sender.send(value).await.is_ok()
    }

    fn receive<T: Send + 'static>(
        receiver: &mut Receiver<T>,
    ) -> impl Future<Output = Option<T>> + Send {
        receiver.recv()
    }
}

impl Sockets for AsyncPi {
    type Socket = TcpStream;

    async fn connect() -> io::Result<[TcpStream; 2]> {
        let listener = TcpListener::bind(ANY_LOOPBACK_PORT)?;
        let client = TcpStream::connect(listener.local_addr()?).await?;
        let ends = [client, listener.accept().await?.0];
        ends.iter().try_for_each(|end| end.set_nodelay(true))?;
        Ok(ends)
    }

    async fn read(socket: &mut TcpStream, buffer: &mut [u8]) -> io::Result<()> {
        socket.read_exact(buffer).await
    }

    async fn write(socket: &mut TcpStream, bytes: &[u8]) -> io::Result<()> {
        socket.write_all(bytes).await
    }
}
