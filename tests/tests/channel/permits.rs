//! Reserving room, weak senders, batches and timeouts on the bounded channel.

use std::sync::Arc;
use std::time::Duration;

use async_pi::sync::mpsc::error::{SendError, SendTimeoutError, TryRecvError, TrySendError};
use async_pi::sync::{mpsc, with_priority};
use async_pi_tests::tasks::{one_worker, output, started};
use futures::FutureExt;
use tokio_test::{assert_pending, assert_ready, assert_ready_eq, task};

use crate::owners::{HIGH, LOW, MIDDLE};
use crate::polled::{FILLER, assert_goes_through, drain, full, waiting};

#[test]
fn reserved_room_is_nobody_elses_until_the_permit_is_dropped() {
    let (sender, mut receiver) = mpsc::channel(3);
    let (one, mut two) = (
        sender.try_reserve().unwrap(),
        sender.try_reserve_many(2).unwrap(),
    );
    assert_eq!((sender.capacity(), sender.len()), (0, 0));
    let mut send = waiting(&sender, 9, 3);
    two.next().unwrap().send(1);
    one.send(2);
    assert!(!send.is_woken());
    drop(two);
    assert_goes_through(&mut send);
    assert_eq!(drain(&mut receiver), [1, 2, 3]);
    assert_eq!(receiver.capacity(), 3);
}

#[test]
fn an_owned_permit_gives_its_sender_back() {
    let (sender, mut receiver) = mpsc::channel(1);
    let permit = sender.clone().try_reserve_owned().unwrap();
    let Err(TrySendError::Full(sender)) = sender.try_reserve_owned() else {
        panic!("there is no room")
    };
    assert!(permit.same_channel_as_sender(&sender));
    permit.release().try_reserve_owned().unwrap().send(1);
    assert_eq!((drain(&mut receiver), sender.strong_count()), (vec![1], 1));
}

#[test]
fn a_wait_for_several_places_keeps_lower_senders_out_and_lets_higher_ones_pass() {
    let (sender, mut receiver) = full(2);
    let mut both = task::spawn(with_priority(MIDDLE, sender.reserve_many(2)));
    assert_pending!(both.poll());
    receiver.try_recv().unwrap();
    let mut lower = waiting(&sender, 1, 1);
    assert_eq!(
        with_priority(HIGH, sender.send(2)).now_or_never(),
        Some(Ok(()))
    );
    assert_eq!(receiver.try_recv(), Ok(FILLER));
    assert!(!lower.is_woken());
    drop(both);
    assert_goes_through(&mut lower);
}

#[test]
fn more_places_than_there_can_be_are_an_error() {
    let (sender, _receiver) = mpsc::channel::<()>(2);
    for count in [3, usize::MAX] {
        assert_eq!(
            sender.reserve_many(count).now_or_never().unwrap().err(),
            Some(SendError(()))
        );
        assert_eq!(
            sender.try_reserve_many(count).err(),
            Some(TrySendError::Full(()))
        );
    }
}

#[test]
fn a_closed_channel_waits_for_its_permits() {
    let (sender, mut receiver) = mpsc::channel(2);
    let [used, unused] = [(); 2].map(|()| sender.try_reserve().unwrap());
    receiver.close();
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    used.send(1);
    assert_eq!(receiver.try_recv(), Ok(1));
    let mut receive = task::spawn(receiver.recv());
    assert_pending!(receive.poll());
    drop(unused);
    assert!(receive.is_woken());
    assert_ready_eq!(receive.poll(), None);
}

#[test]
fn a_permit_that_outlives_the_receiver_drops_its_value() {
    let ((sender, receiver), value) = (mpsc::channel(1), Arc::new(()));
    let permit = sender.try_reserve().unwrap();
    drop(receiver);
    permit.send(value.clone());
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn a_weak_sender_neither_keeps_nor_reopens_the_channel() {
    let (sender, mut receiver) = mpsc::channel(1);
    let weak = sender.downgrade();
    weak.upgrade().unwrap().try_send(1).unwrap();
    assert_eq!(
        (receiver.sender_strong_count(), receiver.sender_weak_count()),
        (1, 1)
    );
    drop(sender);
    assert!(weak.upgrade().is_none() && receiver.is_closed());
    assert_eq!(drain(&mut receiver), [1]);
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
}

#[test]
fn closing_wakes_all_who_wait_for_it() {
    let (sender, mut receiver) = mpsc::channel::<()>(1);
    let mut waits = [(); 3].map(|()| task::spawn(sender.closed()));
    waits
        .iter_mut()
        .for_each(|wait| assert_pending!(wait.poll()));
    receiver.close();
    for mut wait in waits {
        assert!(wait.is_woken());
        assert_ready!(wait.poll());
    }
}

#[test]
fn a_batch_keeps_to_its_limit_and_frees_its_room() {
    let (sender, mut receiver) = mpsc::channel(200);
    (0..200).for_each(|value| sender.try_send(value).unwrap());
    let mut values = Vec::new();
    assert_eq!(receiver.blocking_recv_many(&mut values, 0), 0);
    assert_eq!(receiver.blocking_recv_many(&mut values, 150), 150);
    assert_eq!(sender.capacity(), 150);
    drop(sender);
    assert_eq!(receiver.blocking_recv_many(&mut values, usize::MAX), 50);
    assert_eq!(receiver.blocking_recv_many(&mut values, 1), 0);
    assert_eq!(values, Vec::from_iter(0..200));
}

#[test]
fn a_send_with_a_timeout_ends_with_room_the_time_or_the_receiver() {
    let (runtime, (sender, mut receiver)) = (one_worker(), full(1));
    let send = |value, timeout| {
        let sender = sender.clone();
        started(&runtime, LOW, async move {
            sender.send_timeout(value, timeout).await
        })
    };
    assert_eq!(
        output(send(1, Duration::from_millis(1))),
        Err(SendTimeoutError::Timeout(1))
    );
    let (served, refused) = (send(2, Duration::MAX), send(3, Duration::MAX));
    receiver.try_recv().unwrap();
    assert_eq!(output(served), Ok(()));
    drop(receiver);
    assert_eq!(output(refused), Err(SendTimeoutError::Closed(3)));
}

#[test]
fn a_spent_budget_is_no_reason_to_time_out() {
    let (sender, receiver) = mpsc::channel(1000);
    one_worker().block_on(async {
        for value in 0..1000 {
            sender.send_timeout(value, Duration::ZERO).await.unwrap();
        }
    });
    assert_eq!(receiver.len(), 1000);
}
