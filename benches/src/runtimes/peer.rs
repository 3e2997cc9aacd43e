//! Tokio as a contender.

use std::io;
use std::time::Instant;

use async_pi::Priority;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, Notify, mpsc};
use tokio::task::{JoinError, JoinHandle};

use super::{ANY_LOOPBACK_PORT, Runtime};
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
    type Mutex = Mutex<usize>;
    type Condvar = Notify;
    type Sender = mpsc::Sender<usize>;
    type Receiver = mpsc::Receiver<usize>;
    type Socket = TcpStream;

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

    fn yield_now() -> impl Future<Output = ()> + Send {
        tokio::task::yield_now()
    }

    fn sleep_until(deadline: Instant) -> impl Future<Output = ()> + Send {
        tokio::time::sleep_until(deadline.into())
    }

    fn channel(capacity: usize) -> (Self::Sender, Self::Receiver) {
        mpsc::channel(capacity)
    }

    async fn send(sender: &Self::Sender, value: usize) -> bool {
        sender.send(value).await.is_ok()
    }

    fn receive(receiver: &mut Self::Receiver) -> impl Future<Output = Option<usize>> + Send {
        receiver.recv()
    }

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
