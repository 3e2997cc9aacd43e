//! Either end can go, and no value is lost without its owner being told.

use std::sync::Arc;

use async_pi::sync::{Receiver, SendError, Sender, TryRecvError, TrySendError, channel};
use async_pi_tests::background::finishes;
use futures::FutureExt;
use tokio_test::{assert_pending, assert_ready_eq, task};

use crate::polled::{FILLER, drain, full, waiting};

#[test]
fn every_kind_of_send_gets_its_value_back_from_a_closed_channel() {
    let (sender, receiver) = channel(1);
    assert!(!sender.is_closed());
    drop(receiver);
    assert!(sender.is_closed());
    assert_eq!(sender.try_send(1), Err(TrySendError::Closed(1)));
    assert_eq!(sender.send(2).now_or_never(), Some(Err(SendError(2))));
    assert_eq!(finishes(move || sender.blocking_send(3)), Err(SendError(3)));
}

fn assert_waiting_senders_get_their_values_back(close: impl FnOnce(Receiver<u32>)) {
    let (sender, receiver) = full(1);
    let sends = [3, 2, 1].map(|level| (waiting(&sender, level, level.into()), level));
    close(receiver);
    for (mut send, value) in sends {
        assert!(send.is_woken());
        assert_ready_eq!(send.poll(), Err(SendError(value.into())));
    }
}

#[test]
fn dropping_the_receiver_hands_waiting_senders_their_values() {
    assert_waiting_senders_get_their_values_back(drop);
}

#[test]
fn closing_takes_back_room_that_was_promised() {
    assert_waiting_senders_get_their_values_back(|mut receiver| {
        drain(&mut receiver);
        receiver.close();
    });
}

#[test]
fn values_sent_before_the_close_are_still_received() {
    let (sender, mut receiver) = full(2);
    receiver.close();
    assert_eq!(drain(&mut receiver), [FILLER; 2]);
    assert_eq!(sender.try_send(1), Err(TrySendError::Closed(1)));
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
    assert_eq!(receiver.recv().now_or_never(), Some(None));
}

#[test]
fn only_the_last_sender_to_go_ends_a_receive() {
    let (sender, mut receiver) = channel::<u32>(1);
    let last = sender.clone();
    let mut receive = task::spawn(receiver.recv());
    assert_pending!(receive.poll());
    drop(sender);
    assert!(!receive.is_woken());
    drop(last);
    assert!(receive.is_woken());
    assert_ready_eq!(receive.poll(), None);
}

#[test]
fn dropping_the_receiver_drops_the_values_at_once() {
    let (sender, receiver) = channel(1);
    let value = Arc::new(());
    sender.try_send(value.clone()).unwrap();
    drop(receiver);
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn a_value_may_use_the_channel_as_it_is_dropped() {
    struct Reply(Sender<Reply>, Sender<bool>);
    impl Drop for Reply {
        fn drop(&mut self) {
            self.1.try_send(self.0.is_closed()).unwrap();
        }
    }

    let ((sender, receiver), (report, mut reports)) = (channel(1), channel(1));
    sender.try_send(Reply(sender.clone(), report)).unwrap();
    finishes(|| drop(receiver));
    assert_eq!(reports.try_recv(), Ok(true));
}
