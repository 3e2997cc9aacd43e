//! A future that is dropped or forgotten loses no value, and keeps nobody out.

use std::pin::pin;
use std::sync::Arc;

use async_pi::sync::{Sender, channel};
use async_pi::{Priority, Runtime};
use async_pi_tests::background::finishes;
use async_pi_tests::order::{Gate, until};
use futures::stream::FuturesUnordered;
use futures::{StreamExt, poll};
use tokio_test::{assert_pending, task};

use crate::polled::{assert_goes_through, drain, full, waiting};

#[test]
fn a_dropped_send_drops_its_value_and_sends_nothing() {
    let (sender, mut receiver) = channel(1);
    sender.try_send(Arc::new(1)).unwrap();
    let value = Arc::new(2);
    drop(waiting(&sender, 1, value.clone()));
    assert_eq!(Arc::strong_count(&value), 1);
    assert_eq!(drain(&mut receiver), [Arc::new(1)]);
    assert_eq!(sender.try_send(value), Ok(()));
}

#[test]
fn room_promised_to_a_dropped_send_goes_to_the_next() {
    let (sender, mut receiver) = full(1);
    let (first, mut second) = (waiting(&sender, 9, 1), waiting(&sender, 1, 2));
    drain(&mut receiver);
    assert!(first.is_woken() && !second.is_woken());
    drop(first);
    assert_goes_through(&mut second);
    assert_eq!(drain(&mut receiver), [2]);
}

#[test]
fn room_promised_to_the_only_send_is_free_once_that_is_dropped() {
    let (sender, mut receiver) = full(1);
    let send = waiting(&sender, 9, 1);
    drain(&mut receiver);
    drop(send);
    assert_eq!(sender.try_send(2), Ok(()));
    assert_eq!(drain(&mut receiver), [2]);
}

#[test]
fn a_receive_dropped_after_its_wake_loses_no_value() {
    let (sender, mut receiver) = channel(1);
    let mut receive = task::spawn(receiver.recv());
    assert_pending!(receive.poll());
    sender.try_send(1).unwrap();
    assert!(receive.is_woken());
    drop(receive);
    assert_eq!(receiver.try_recv(), Ok(1));
}

#[test]
fn aborting_a_waiting_task_lets_the_next_sender_in() {
    let runtime = Runtime::new().unwrap();
    let (sender, mut receiver) = full(1);
    let (own, waits) = (sender.clone(), Gate::default());
    let gate = waits.clone();
    let task = runtime.spawn(Priority::normal(9), async move {
        futures::join!(own.send(1), gate.pass())
    });
    waits.reached_by(1);
    let mut next = waiting(&sender, 1, 2);
    task.abort();
    until("the task is dropped", || task.is_finished());
    drain(&mut receiver);
    assert_goes_through(&mut next);
    assert_eq!(drain(&mut receiver), [2]);
}

/// Runs `sending` as a task against a full channel, and receives once it has come to the gate.
fn received_from<F>(sending: impl FnOnce(Sender<u32>, Gate) -> F) -> Vec<u32>
where
    F: Future<Output = ()> + Send + 'static,
{
    let runtime = Runtime::new().unwrap();
    let (sender, receiver) = full(1);
    let gate = Gate::default();
    runtime.spawn(Priority::normal(5), sending(sender, gate.clone()));
    gate.reached_by(1);
    gate.open();
    finishes(|| futures::executor::block_on(receiver.skip(1).collect()))
}

#[test]
fn a_forgotten_branch_does_not_keep_its_own_task_out() {
    let received = received_from(async |sender, gate| {
        let mut forgotten = pin!(sender.send(1));
        tokio::select! {
            biased;
            _ = &mut forgotten => unreachable!("the channel is full"),
            () = async {} => {}
        }
        gate.pass().await;
        sender.send(2).await.unwrap();
        forgotten.await.unwrap();
    });
    assert_eq!(received, [2, 1]);
}

#[test]
fn a_forgotten_branch_does_not_keep_a_lower_task_out() {
    let received = received_from(async |sender, gate| {
        let mut forgotten = pin!(sender.send(1));
        assert_pending!(poll!(&mut forgotten));
        gate.pass().await;
        let sender = sender.clone();
        let child = async_pi::spawn(Priority::normal(1), async move { sender.send(2).await });
        child.without_lending().await.unwrap().unwrap();
    });
    assert_eq!(received, [2]);
}

#[test]
fn a_send_forgotten_inside_a_combinator_keeps_nobody_out() {
    let received = received_from(async |sender, gate| {
        let mut forgotten = FuturesUnordered::from_iter([sender.send(1)]);
        assert_pending!(poll!(forgotten.next()));
        gate.pass().await;
        sender.send(2).await.unwrap();
        assert_eq!(forgotten.next().await, Some(Ok(())));
    });
    assert_eq!(received, [2, 1]);
}
