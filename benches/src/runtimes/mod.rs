//! What a workload may ask of a runtime, so that one text of it serves all.
//!
//! Everything is dispatched statically, and each method is the call that a user of that runtime
//! would write.

#[cfg(feature = "peers")]
mod compio;
mod locks;
mod ours;
#[cfg(feature = "peers")]
mod smol;
mod tokio;

use std::error::Error;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::{Duration, Instant};

use anyhow::Result;
use async_pi::Priority;

use crate::harness::Variant;

pub use self::tokio::{Tokio, TokioWithDrivers};
#[cfg(feature = "peers")]
pub use self::{compio::Compio, smol::Smol};
pub use locks::{Condvar, Monitor, Mutex};
pub use ours::AsyncPi;

const ANY_LOOPBACK_PORT: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0));

/// A runtime, with the mutex and the channel that its users would take.
///
/// Functions without `self` are for use inside one of its tasks. The peers ignore the priorities.
pub trait Runtime: Sized + 'static {
    /// Its name as a contender.
    const NAME: &'static str;

    /// Its join handle.
    type Task<T: Send + 'static>: Future<Output = Result<T, Self::JoinError>>
        + Send
        + Unpin
        + 'static;
    /// Why a task gave no result.
    type JoinError: Error + Send + Sync + 'static;
    /// Its mutex.
    type Mutex<T: Send + 'static>: Mutex<T>;
    /// The sending end of its bounded channel.
    type Sender<T: Send + 'static>: Clone + Send + Sync + 'static;
    /// The receiving end.
    type Receiver<T: Send + 'static>: Send + 'static;

    /// The variants that it takes part in.
    const VARIANTS: &'static [Variant] = &Variant::ALL;

    /// Starts the workers.
    fn start(variant: Variant) -> io::Result<Self>;

    /// The variant that it was started with.
    fn variant(&self) -> Variant;

    /// Runs `future` on the calling thread.
    fn block_on<F: Future>(&self, future: F) -> F::Output;

    /// Spawns from a thread that is not a worker.
    fn spawn_from_outside<F>(&self, priority: Priority, future: F) -> Self::Task<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static;

    /// Spawns from a task.
    fn spawn<F>(priority: Priority, future: F) -> Self::Task<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static;

    /// Runs `closure` on a thread that may block.
    fn spawn_blocking<T: Send + 'static>(
        priority: Priority,
        closure: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, Self::JoinError>> + Send;

    /// Lets `task` run on with nobody to join it.
    fn detach<T: Send + 'static>(task: Self::Task<T>);

    /// Has `task` dropped at its next await.
    fn abort<T: Send + 'static>(task: Self::Task<T>);

    /// Lets other tasks run.
    fn yield_now() -> impl Future<Output = ()> + Send;

    /// Waits for `deadline`.
    fn sleep_until(deadline: Instant) -> impl Future<Output = ()> + Send;

    /// The output of `future`, or nothing if it takes longer than `limit`.
    fn timeout<F: Future + Send>(
        limit: Duration,
        future: F,
    ) -> impl Future<Output = Option<F::Output>> + Send;

    /// Makes a bounded channel.
    fn channel<T: Send + 'static>(capacity: usize) -> (Self::Sender<T>, Self::Receiver<T>);

    /// Sends `value`, and says whether the channel was still open.
    fn send<T: Send + 'static>(
        sender: &Self::Sender<T>,
        value: T,
    ) -> impl Future<Output = bool> + Send;

    /// Receives the next value, or nothing once the senders are gone.
    fn receive<T: Send + 'static>(
        receiver: &mut Self::Receiver<T>,
    ) -> impl Future<Output = Option<T>> + Send;

    /// Runs a workload's driver as a task, and waits for it.
    fn drive<T: Send + 'static>(
        &self,
        driver: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.block_on(self.spawn_from_outside(self.variant().driver_priority(), driver))?
    }
}

/// A runtime whose sockets can move between tasks.
pub trait Sockets: Runtime {
    /// Its TCP stream.
    type Socket: Send + 'static;

    /// Both ends of a new connection over loopback, with Nagle's algorithm off.
    fn connect() -> impl Future<Output = io::Result<[Self::Socket; 2]>> + Send;

    /// Fills `buffer` from the socket.
    fn read(
        socket: &mut Self::Socket,
        buffer: &mut [u8],
    ) -> impl Future<Output = io::Result<()>> + Send;

    /// Writes all of `bytes` to the socket.
    fn write(
        socket: &mut Self::Socket,
        bytes: &[u8],
    ) -> impl Future<Output = io::Result<()>> + Send;
}
