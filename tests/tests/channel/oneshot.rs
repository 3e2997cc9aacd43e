//! The channel for one value.

use std::sync::{Arc, Mutex};
use std::task::Context;
use std::thread;

use async_pi::sync::oneshot::channel;
use async_pi::sync::oneshot::error::TryRecvError;
use async_pi_tests::background::finishes;
use async_pi_tests::tasks::{one_worker, output};
use async_pi_tests::wakers::waker_fn;
use futures::FutureExt;
use tokio_test::{assert_pending, assert_ready, assert_ready_eq, assert_ready_err, task};

use crate::owners::LOW;

#[test]
fn the_value_is_given_once() {
    let (sender, mut receiver) = channel();
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    sender.send(1).unwrap();
    assert!(!receiver.is_empty() && !receiver.is_terminated());
    assert_eq!(
        [(); 2].map(|()| receiver.try_recv()),
        [Ok(1), Err(TryRecvError::Closed)]
    );
    assert!(receiver.is_empty() && receiver.is_terminated());
}

#[test]
fn sending_or_dropping_wakes_the_receiver() {
    let ((sender, receiver), (dropped, abandoned)) = (channel(), channel::<()>());
    let (mut receiver, mut abandoned) = (task::spawn(receiver), task::spawn(abandoned));
    assert_pending!(receiver.poll());
    assert_pending!(abandoned.poll());
    sender.send(1).unwrap();
    drop(dropped);
    assert!(receiver.is_woken() && abandoned.is_woken());
    assert_ready_eq!(receiver.poll(), Ok(1));
    assert_ready_err!(abandoned.poll());
}

#[test]
fn closing_wakes_the_sender_and_refuses_its_value() {
    let (mut sender, mut receiver) = channel();
    let mut closed = task::spawn(sender.closed());
    assert_pending!(closed.poll());
    receiver.close();
    assert!(closed.is_woken());
    assert_ready!(closed.poll());
    drop(closed);
    assert_eq!(sender.send(1), Err(1));
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Closed));
}

#[test]
fn a_value_that_races_with_the_close_ends_up_on_exactly_one_side() {
    let value = Arc::new(());
    for _ in 0..500 {
        let ((sender, mut receiver), sent) = (channel(), value.clone());
        let sending = thread::spawn(move || sender.send(sent).is_ok());
        thread::yield_now();
        receiver.close();
        assert_eq!(receiver.try_recv().is_ok(), sending.join().unwrap());
    }
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn a_waker_may_drop_the_receiver_while_the_sender_calls_it() {
    let ((sender, mut receiver), value) = (channel(), Arc::new(()));
    let kept = Arc::new(Mutex::new(None));
    let slot = kept.clone();
    let waker = waker_fn(move || drop(slot.lock().unwrap().take()));
    assert_pending!(receiver.poll_unpin(&mut Context::from_waker(&waker)));
    *kept.lock().unwrap() = Some(receiver);
    let sent = value.clone();
    finishes(move || sender.send(sent).unwrap());
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
#[should_panic(expected = "polled after it had finished")]
fn polling_after_the_end_names_the_mistake() {
    let (_, mut receiver) = channel::<()>();
    for _ in 0..2 {
        (&mut receiver).now_or_never();
    }
}

#[test]
fn a_task_that_begins_to_wait_is_woken_whatever_the_sender_does_meanwhile() {
    let runtime = one_worker();
    for round in 0..300 {
        let (sender, receiver) = channel();
        let task = runtime.spawn(LOW, receiver);
        (0..round * 20).for_each(|_| std::hint::spin_loop());
        if round % 2 == 0 {
            sender.adopt();
        }
        sender.send(round).unwrap();
        assert_eq!(output(task), Ok(round));
    }
}
