//! smol's executor as a contender, on as many threads as the others have workers.

use std::cell::OnceCell;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use async_pi::Priority;
use futures::{AsyncReadExt, AsyncWriteExt, FutureExt};
use smol::channel::{self, Receiver, Sender};
use smol::net::{TcpListener, TcpStream};
use smol::{Executor, Task, Timer};

use super::{ANY_LOOPBACK_PORT, Runtime, Sockets};
use crate::harness::Variant;

thread_local! {
    /// Stands in for the `static` in which a program keeps its one executor.
    static CURRENT: OnceCell<Arc<Executor<'static>>> = const { OnceCell::new() };
}

/// One executor and its threads.
#[derive(Debug)]
pub struct Smol {
    executor: Arc<Executor<'static>>,
    variant: Variant,
    /// The threads end when this is dropped.
    _running: Sender<Infallible>,
}

impl Runtime for Smol {
    const NAME: &'static str = "smol";
    const VARIANTS: &'static [Variant] = &[Variant::OnePriority, Variant::OneWorker];

    type Task<T: Send + 'static> = Task<Result<T, Infallible>>;
    type JoinError = Infallible;
    type Mutex<T: Send + 'static> = async_lock::Mutex<T>;
    type Sender<T: Send + 'static> = Sender<T>;
    type Receiver<T: Send + 'static> = Receiver<T>;

    fn start(variant: Variant) -> io::Result<Self> {
        let executor = Arc::new(Executor::new());
        let (_running, stopped) = channel::bounded(1);
        for _ in 0..variant.workers() {
            let (executor, stopped) = (Arc::clone(&executor), stopped.clone());
            thread::Builder::new().spawn(move || {
                CURRENT.with(|current| {
                    smol::block_on(current.get_or_init(|| executor).run(stopped.recv()))
                })
            })?;
        }
        Ok(Self {
            executor,
            variant,
            _running,
        })
    }

    fn variant(&self) -> Variant {
        self.variant
    }

    fn block_on<F: Future>(&self, future: F) -> F::Output {
        smol::future::block_on(future)
    }

    fn spawn_from_outside<F>(&self, _: Priority, future: F) -> Self::Task<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        self.executor.spawn(future.map(Ok))
    }

    fn spawn<F>(_: Priority, future: F) -> Self::Task<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        CURRENT.with(|current| {
            current
                .get()
                .expect("called in a task")
                .spawn(future.map(Ok))
        })
    }

    fn spawn_blocking<T: Send + 'static>(
        _: Priority,
        closure: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, Infallible>> + Send {
        smol::unblock(closure).map(Ok)
    }

    fn detach<T: Send + 'static>(task: Self::Task<T>) {
        task.detach();
    }

    fn abort<T: Send + 'static>(task: Self::Task<T>) {
        drop(task);
    }

    fn yield_now() -> impl Future<Output = ()> + Send {
        smol::future::yield_now()
    }

    fn sleep_until(deadline: Instant) -> impl Future<Output = ()> + Send {
        Timer::at(deadline).map(drop)
    }

    fn timeout<F: Future + Send>(
        limit: Duration,
        future: F,
    ) -> impl Future<Output = Option<F::Output>> + Send {
        smol::future::or(future.map(Some), Timer::after(limit).map(|_| None))
    }

    fn channel<T: Send + 'static>(capacity: usize) -> (Sender<T>, Receiver<T>) {
        channel::bounded(capacity)
    }

    async fn send<T: Send + 'static>(sender: &Sender<T>, value: T) -> bool {
        sender.send(value).await.is_ok()
    }

    async fn receive<T: Send + 'static>(receiver: &mut Receiver<T>) -> Option<T> {
        receiver.recv().await.ok()
    }
}

impl Sockets for Smol {
    type Socket = TcpStream;

    async fn connect() -> io::Result<[TcpStream; 2]> {
        let listener = TcpListener::bind(ANY_LOOPBACK_PORT).await?;
        let ends = [
            TcpStream::connect(listener.local_addr()?).await?,
            listener.accept().await?.0,
        ];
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
