//! async-pi as a contender.

use std::io;
use std::time::Instant;

use async_pi::net::{TcpListener, TcpStream};
use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex, Receiver, Sender};
use async_pi::{JoinError, JoinHandle, Priority};
use futures::{AsyncReadExt, AsyncWriteExt};

use super::{ANY_LOOPBACK_PORT, Runtime};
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
        let builder = async_pi::Runtime::builder()
            .workers(variant.workers())
            .flight_recorder(events);
        builder.build().map(|inner| Self { inner, variant })
    }
}

impl Runtime for AsyncPi {
    const NAME: &'static str = "async-pi";

    type Task<T: Send + 'static> = JoinHandle<T>;
    type JoinError = JoinError;
    type Mutex = AsyncPiMutex<usize>;
    type Condvar = AsyncPiCondvar;
    type Sender = Sender<usize>;
    type Receiver = Receiver<usize>;
    type Socket = TcpStream;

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

    fn yield_now() -> impl Future<Output = ()> + Send {
        async_pi::task::yield_now()
    }

    fn sleep_until(deadline: Instant) -> impl Future<Output = ()> + Send {
        async_pi::time::sleep_until(deadline)
    }

    fn channel(capacity: usize) -> (Sender<usize>, Receiver<usize>) {
        async_pi::sync::channel(capacity)
    }

    async fn send(sender: &Sender<usize>, value: usize) -> bool {
        sender.send(value).await.is_ok()
    }

    fn receive(receiver: &mut Receiver<usize>) -> impl Future<Output = Option<usize>> + Send {
        receiver.recv()
    }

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
