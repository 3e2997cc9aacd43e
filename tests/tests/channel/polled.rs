//! Sends that a test polls one step at a time.

use async_pi::Priority;
use async_pi::sync::{Receiver, SendError, Sender, channel, with_priority};
use tokio_test::task::{self, Spawn};
use tokio_test::{assert_pending, assert_ready_ok};

/// The value that [`full`] fills a channel with.
pub const FILLER: u32 = 0;

pub fn full(capacity: usize) -> (Sender<u32>, Receiver<u32>) {
    let (sender, receiver) = channel(capacity);
    (0..capacity).for_each(|_| sender.try_send(FILLER).unwrap());
    (sender, receiver)
}

/// A send at a normal priority that has been polled, and found no room.
#[track_caller]
pub fn waiting<T>(
    sender: &Sender<T>,
    level: u8,
    value: T,
) -> Spawn<impl Future<Output = Result<(), SendError<T>>>> {
    let mut send = task::spawn(with_priority(Priority::normal(level), sender.send(value)));
    assert_pending!(send.poll());
    send
}

/// Checks that `send` has been woken, and that one poll ends it.
#[track_caller]
pub fn assert_goes_through<T>(send: &mut Spawn<impl Future<Output = Result<(), SendError<T>>>>) {
    assert!(send.is_woken(), "the sender was not woken");
    assert_ready_ok!(send.poll());
}

/// Takes all the values that are there now.
pub fn drain<T>(receiver: &mut Receiver<T>) -> Vec<T> {
    std::iter::from_fn(|| receiver.try_recv().ok()).collect()
}
