//! What the I/O and socket tests share: ways to know that a future waits, and to see it finish.
#![allow(dead_code, reason = "each test binary uses a part")]

use std::fmt::Debug;
use std::future::poll_fn;
use std::io::{self, ErrorKind, PipeReader, PipeWriter, Write};
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::{Duration, Instant};

use async_pi::io::Async;
use async_pi::time::timeout;
use async_pi::{JoinHandle, Priority, Runtime};
use futures::channel::oneshot;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

pub const LOW: Priority = Priority::normal(1);
pub const MIDDLE: Priority = Priority::realtime(10);
pub const HIGH: Priority = Priority::realtime(20);
/// One priority in each of three lanes, or of two where there is no right to SCHED_FIFO.
pub const LANES: [Priority; 3] = [LOW, MIDDLE, HIGH];

/// Far longer than anything here takes, so that a lost wake fails a test rather than hangs it.
pub const PATIENCE: Duration = Duration::from_secs(20);

pub fn runtime() -> Runtime {
    Runtime::builder().workers(2).build().unwrap()
}

pub fn any_port() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

/// Runs `future` in `block_on`.
#[track_caller]
pub fn run<F: Future>(rt: &Runtime, future: F) -> F::Output {
    let start = Instant::now();
    let output = rt.block_on(async { timeout(PATIENCE, future).await });
    // The timer's own wake polls the future once more, which must not hide a lost wake.
    assert!(start.elapsed() < PATIENCE, "the future was never woken");
    output.unwrap()
}

/// Waits for `task` without lending it the calling thread's priority.
#[track_caller]
pub fn join<T: Send + 'static>(rt: &Runtime, task: JoinHandle<T>) -> T {
    run(rt, task.without_lending()).unwrap()
}

/// Polls `future` once, and checks that it has to wait.
pub async fn start_waiting(mut future: Pin<&mut impl Future>) {
    let poll = poll_fn(|cx| Poll::Ready(future.as_mut().poll(cx))).await;
    assert!(poll.is_pending(), "the future finished without waiting");
}

/// Spawns `future`, and returns once it waits. Only a wake makes its task poll it again.
#[track_caller]
pub fn spawn_waiting<F>(rt: &Runtime, priority: Priority, future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let (waiting, is_waiting) = oneshot::channel();
    let task = rt.spawn(priority, async move {
        let mut future = pin!(future);
        let mut waiting = Some(waiting);
        poll_fn(|cx| {
            let poll = future.as_mut().poll(cx);
            if let Some(waiting) = waiting.take() {
                waiting.send(poll.is_pending()).unwrap();
            }
            poll
        })
        .await
    });
    assert!(
        run(rt, is_waiting).unwrap(),
        "the future finished without waiting"
    );
    task
}

/// A pipe whose reading end is asynchronous.
pub fn pipe() -> (Async<PipeReader>, PipeWriter) {
    let (reader, writer) = io::pipe().unwrap();
    (Async::new(reader).unwrap(), writer)
}

pub async fn read_byte(mut reader: impl AsyncRead + Unpin) -> io::Result<u8> {
    let mut byte = [0];
    reader.read_exact(&mut byte).await.map(|()| byte[0])
}

/// Writes to a non-blocking descriptor until it takes no more, and returns how much it took.
pub fn fill(mut writer: impl Write) -> usize {
    let mut total = 0;
    loop {
        match writer.write(&[0; 4096]) {
            Ok(len) => total += len,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return total,
            Err(error) => panic!("{error}"),
        }
    }
}

/// Many times any kernel buffer, with a period that no buffer size is a multiple of.
pub fn large_message() -> Vec<u8> {
    Vec::from_iter(0..251).repeat(64 * 1024)
}

/// Checks that `reader` gives [`large_message`], and then ends.
pub async fn assert_reads_large_message(mut reader: impl AsyncRead + Unpin) {
    let message = large_message();
    let mut received = vec![0; message.len()];
    reader.read_exact(&mut received).await.unwrap();
    assert!(received == message, "other bytes arrived than were sent");
    assert_eq!(reader.read(&mut [0]).await.unwrap(), 0);
}

/// Sends [`large_message`] to a peer that echoes it, while reading the echo.
pub async fn assert_echoes(mut stream: impl AsyncRead + AsyncWrite + Copy + Unpin) {
    let receive = assert_reads_large_message(stream);
    let send = async {
        stream.write_all(&large_message()).await.unwrap();
        stream.close().await.unwrap();
    };
    futures::join!(send, receive);
}

#[track_caller]
pub fn assert_fails<T: Debug>(result: io::Result<T>, kind: ErrorKind) {
    assert_eq!(result.unwrap_err().kind(), kind);
}
