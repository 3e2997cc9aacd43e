//! What a workload may ask of a runtime, so that one text of it serves both.
//!
//! Everything is dispatched statically, and each method is the call that a user of that runtime
//! would write.

mod locks;
mod ours;
mod peer;

use std::error::Error;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::Instant;

use anyhow::Result;
use async_pi::Priority;

use crate::harness::Variant;

pub use locks::{Condvar, Mutex};
pub use ours::AsyncPi;
pub use peer::{Tokio, TokioWithDrivers};

const ANY_LOOPBACK_PORT: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0));

/// A multi-threaded runtime with its own locks, channel and sockets.
///
/// Functions without `self` are for use inside one of its tasks. Tokio ignores the priorities.
pub trait Runtime: Sized + 'static {
    /// Its name as a contender.
    const NAME: &'static str;

    /// Its join handle.
    type Task<T: Send + 'static>: Future<Output = Result<T, Self::JoinError>> + Send + 'static;
    /// Why a task gave no result.
    type JoinError: Error + Send + Sync + 'static;
    /// Its mutex.
    type Mutex: Mutex;
    /// Its condition variable, or the usual stand-in for one.
    type Condvar: Condvar<Self::Mutex>;
    /// The sending end of its bounded channel.
    type Sender: Clone + Send + Sync + 'static;
    /// The receiving end.
    type Receiver: Send + 'static;
    /// Its TCP stream.
    type Socket: Send + 'static;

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

    /// Lets other tasks run.
    fn yield_now() -> impl Future<Output = ()> + Send;

    /// Waits for `deadline`.
    fn sleep_until(deadline: Instant) -> impl Future<Output = ()> + Send;

    /// Makes a bounded channel.
    fn channel(capacity: usize) -> (Self::Sender, Self::Receiver);

    /// Sends `value`, and says whether the channel was still open.
    fn send(sender: &Self::Sender, value: usize) -> impl Future<Output = bool> + Send;

    /// Receives the next value, or nothing once the senders are gone.
    fn receive(receiver: &mut Self::Receiver) -> impl Future<Output = Option<usize>> + Send;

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

    /// Runs a workload's driver as a task, and waits for it.
    fn drive<T: Send + 'static>(
        &self,
        driver: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.block_on(self.spawn_from_outside(self.variant().driver_priority(), driver))?
    }
}
