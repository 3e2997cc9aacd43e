//! Waiting for room in another Unix socket's queue.
//!
//! Linux has no event for room in a listener's backlog, or in the queue of a datagram socket that
//! the sender is not connected to. The sender polls as writable all the while, so waiting for that
//! would spin, and at a real-time level would keep the receiver from ever making room.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::task::Poll;
use std::time::Duration;

use async_pi_graph::budget;

use crate::time::sleep;

const FIRST_PAUSE: Duration = Duration::from_micros(250);
const LONGEST_PAUSE: Duration = Duration::from_millis(16);

/// Repeats `attempt`, with growing pauses, until it gives anything but `WouldBlock`.
pub(crate) async fn retry_while_full<R>(
    mut attempt: impl FnMut() -> io::Result<R>,
) -> io::Result<R> {
    let mut pause = FIRST_PAUSE;
    loop {
        poll_fn(|cx| budget::poll(cx.waker(), || Poll::Ready(()))).await;
        match attempt() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            result => return result,
        }
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}
