//! Tokio as a contender.

use std::io;
use std::time::{Duration, Instant};

use async_pi::Priority;
use futures::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, mpsc};
use tokio::task::{JoinError, JoinHandle};

use super::{ANY_LOOPBACK_PORT, Runtime, Sockets};
use crate::harness::Variant;

/// Tokio's multi-thread runtime.
///
/// Its I/O and time drivers are off unless asked for. With them on, a worker whose tasks have all
/// yielded makes a system call, which a workload without sockets or timers need not pay for.
#[derive(Debug)]
pub struct Tokio<const DRIVERS: bool = false> {
    inner: tokio::runtime::Runtime,
    variant: Variant,
}

/// Tokio for workloads with sockets or timers.
pub type TokioWithDrivers = Tokio<true>;

impl<const DRIVERS: bool> Runtime for Tokio<DRIVERS> {
    const NAME: &'static str = "tokio";

    type Task<T: Send + 'static> = JoinHandle<T>;
    type JoinError = JoinError;
    type Mutex<T: Send + 'static> = Mutex<T>;
    type Sender<T: Send + 'static> = mpsc::Sender<T>;
    type Receiver<T: Send + 'static> = mpsc::Receiver<T>;

    fn start(variant: Variant) -> io::Result<Self> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        if DRIVERS {
            builder.enable_all();
        }
        let inner = builder.worker_threads(variant.workers()).build()?;
        Ok(Self { inner, variant })
    }

    fn variant(&self) -> Variant {
        self.variant
    }

    fn block_on<F: Future>(&self, future: F) -> F::Output {
        self.inner.block_on(future)
    }

    fn spawn_from_outside<F>(&self, _: Priority, future: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        self.inner.spawn(future)
    }

    fn spawn<F>(_: Priority, future: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        tokio::spawn(future)
    }

    fn spawn_blocking<T: Send + 'static>(
        _: Priority,
        closure: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, JoinError>> + Send {
        tokio::task::spawn_blocking(closure)
    }

    fn detach<T: Send + 'static>(task: JoinHandle<T>) {
        drop(task);
    }

    fn abort<T: Send + 'static>(task: JoinHandle<T>) {
        task.abort();
    }

    fn yield_now() -> impl Future<Output = ()> + Send {
        tokio::task::yield_now()
    }

    fn sleep_until(deadline: Instant) -> impl Future<Output = ()> + Send {
        tokio::time::sleep_until(deadline.into())
    }

    fn timeout<F: Future + Send>(
        limit: Duration,
        future: F,
    ) -> impl Future<Output = Option<F::Output>> + Send {
        tokio::time::timeout(limit, future).map(Result::ok)
    }

    fn channel<T: Send + 'static>(capacity: usize) -> (mpsc::Sender<T>, mpsc::Receiver<T>) {
        mpsc::channel(capacity)
    }

    async fn send<T: Send + 'static>(sender: &mpsc::Sender<T>, value: T) -> bool {
        sender.send(value).await.is_ok()
    }

    fn receive<T: Send + 'static>(
        receiver: &mut mpsc::Receiver<T>,
    ) -> impl Future<Output = Option<T>> + Send {
        receiver.recv()
    }
}

impl Sockets for TokioWithDrivers {
    type Socket = TcpStream;

    async fn connect() -> io::Result<[TcpStream; 2]> {
        let listener = TcpListener::bind(ANY_LOOPBACK_PORT).await?;
        let client = TcpStream::connect(listener.local_addr()?).await?;
        let (server, _) = listener.accept().await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        Ok([client, server])
    }

    async fn read(socket: &mut TcpStream, buffer: &mut [u8]) -> io::Result<()> {
        socket.read_exact(buffer).await.map(drop)
    }

    async fn write(socket: &mut TcpStream, bytes: &[u8]) -> io::Result<()> {
        socket.write_all(bytes).await
    }
}
