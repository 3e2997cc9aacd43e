//! Values leave in the order they came, and room goes to the highest sender.

use std::sync::Arc;

use async_pi::sync::{AsyncPiMutex, TryRecvError, TrySendError, channel, with_priority};
use async_pi::{JoinHandle, Priority, Runtime};
use async_pi_tests::background::finishes;
use futures::executor::block_on;
use futures::{FutureExt, StreamExt};
use tokio_test::{assert_pending, assert_ready_eq, task};

use crate::owners::settle;
use crate::polled::{FILLER, assert_goes_through, drain, full, waiting};

#[test]
fn it_holds_exactly_its_capacity_in_order() {
    let (sender, mut receiver) = channel(3);
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    (1..=3).for_each(|value| sender.try_send(value).unwrap());
    assert_eq!(sender.try_send(4), Err(TrySendError::Full(4)));
    assert_eq!(
        (sender.len(), receiver.len(), sender.max_capacity()),
        (3, 3, 3)
    );
    assert_eq!(drain(&mut receiver), [1, 2, 3]);
}

#[test]
fn values_without_a_size_count_against_the_capacity() {
    let (sender, _receiver) = channel(1);
    sender.try_send(()).unwrap();
    assert_eq!(sender.try_send(()), Err(TrySendError::Full(())));
}

#[test]
#[should_panic(expected = "capacity of at least 1")]
fn a_capacity_of_zero_is_refused() {
    channel::<u32>(0);
}

#[test]
#[should_panic(expected = "allocated whole")]
fn a_capacity_beyond_all_memory_is_refused() {
    channel::<u32>(usize::MAX);
}

#[test]
fn room_wakes_only_the_highest_sender_and_equals_in_order_of_arrival() {
    let (sender, mut receiver) = full(1);
    let mut sends = [(1, 0), (5, 1), (9, 2), (5, 3), (1, 4)]
        .map(|(level, index)| waiting(&sender, level, index));
    let mut previous = FILLER;
    for next in [2, 1, 3, 0, 4] {
        assert_eq!(receiver.try_recv(), Ok(previous));
        let woken: Vec<_> = (0..5).filter(|&index| sends[index].is_woken()).collect();
        assert_eq!(woken, [next]);
        assert_goes_through(&mut sends[next]);
        previous = next as u32;
    }
}

#[test]
fn room_for_several_reaches_each_waiting_sender() {
    let (sender, mut receiver) = full(3);
    let mut sends = [3, 2, 1].map(|level| waiting(&sender, level, level.into()));
    drain(&mut receiver);
    sends.iter_mut().for_each(assert_goes_through);
    assert_eq!(drain(&mut receiver), [3, 2, 1]);
}

#[test]
fn try_send_leaves_promised_room_to_an_equal_sender() {
    let (sender, mut receiver) = full(1);
    let mut send = waiting(&sender, 0, 1);
    drain(&mut receiver);
    assert_eq!(sender.try_send(2), Err(TrySendError::Full(2)));
    assert_goes_through(&mut send);
    assert_eq!(drain(&mut receiver), [1]);
}

#[test]
fn try_send_takes_room_that_no_waiting_sender_needs() {
    let (sender, mut receiver) = full(2);
    let mut send = waiting(&sender, 9, 1);
    drain(&mut receiver);
    assert_eq!(sender.try_send(2), Ok(()));
    assert_eq!(sender.try_send(3), Err(TrySendError::Full(3)));
    assert_goes_through(&mut send);
    assert_eq!(drain(&mut receiver), [2, 1]);
}

#[test]
fn a_higher_try_send_takes_promised_room_and_the_loser_stays_first() {
    let (sender, mut receiver) = full(1);
    let (mut first, mut second) = (waiting(&sender, 5, 1), waiting(&sender, 5, 2));
    drain(&mut receiver);
    let thief = with_priority(Priority::normal(6), async { sender.try_send(3) });
    assert_eq!(thief.now_or_never(), Some(Ok(())));
    assert_pending!(first.poll());

    assert_eq!(drain(&mut receiver), [3]);
    assert_pending!(second.poll());
    assert_goes_through(&mut first);
    assert_eq!(drain(&mut receiver), [1]);
    assert_goes_through(&mut second);
}

#[test]
fn a_new_send_goes_behind_an_equal_that_was_promised_room() {
    let (sender, mut receiver) = full(1);
    let mut first = waiting(&sender, 5, 1);
    drain(&mut receiver);
    let mut second = waiting(&sender, 5, 2);
    assert_goes_through(&mut first);
    assert_eq!(drain(&mut receiver), [1]);
    assert_goes_through(&mut second);
}

#[test]
fn waiting_tasks_are_served_by_their_effective_priority_of_the_moment() {
    let runtime = Runtime::builder().workers(1).build().unwrap();
    let (sender, mut receiver) = channel(1);
    sender.try_send("filler").unwrap();
    let spawn = |level, name, mutex: Arc<AsyncPiMutex<()>>| -> JoinHandle<()> {
        let sender = sender.clone();
        runtime.spawn(Priority::normal(level), async move {
            let _guard = mutex.lock().await;
            sender.send(name).await.unwrap();
        })
    };
    let wanted = Arc::new(AsyncPiMutex::new(()));
    spawn(1, "boosted", wanted.clone());
    let raised = spawn(2, "raised", Arc::default());
    spawn(5, "unchanged", Arc::default());
    let lowered = spawn(8, "lowered", Arc::default());
    settle(&runtime);

    raised.set_priority(Priority::normal(7));
    lowered.set_priority(Priority::normal(3));
    runtime.spawn(
        Priority::normal(9),
        async move { drop(wanted.lock().await) },
    );
    settle(&runtime);

    for name in ["filler", "boosted", "raised", "unchanged", "lowered"] {
        assert_eq!(receiver.try_recv(), Ok(name));
        settle(&runtime);
    }
}

#[test]
fn a_send_wakes_the_receiver_that_polled_last() {
    let (sender, mut receiver) = channel(1);
    let mut earlier = task::spawn(());
    assert_pending!(earlier.enter(|cx, _| receiver.poll_recv(cx)));
    let mut later = task::spawn(receiver.recv());
    assert_pending!(later.poll());
    sender.try_send(1).unwrap();
    assert!(later.is_woken() && !earlier.is_woken());
    assert_ready_eq!(later.poll(), Some(1));
}

#[test]
fn the_stream_gives_every_value_and_ends_with_the_last_sender() {
    let runtime = Runtime::new().unwrap();
    let (sender, receiver) = channel(2);
    runtime.spawn(Priority::normal(1), async move {
        for value in 0..100 {
            sender.send(value).await.unwrap();
        }
    });
    let values: Vec<_> = finishes(|| block_on(receiver.collect()));
    assert_eq!(values, Vec::from_iter(0..100));
}
