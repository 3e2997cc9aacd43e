//! The channel that grows.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread;

use async_pi::sync::mpsc::error::{SendError, TryRecvError};
use async_pi::sync::mpsc::unbounded_channel;
use async_pi_tests::background::finishes;

#[test]
fn it_keeps_its_order_however_it_swells_and_shrinks() {
    let ((sender, mut receiver), mut model) = (unbounded_channel(), VecDeque::new());
    let mut numbers = 0..;
    for (sends, receives) in [
        (1, 2),
        (16, 3),
        (17, 20),
        (5000, 4999),
        (3, 1),
        (700, 9000),
        (40, 41),
    ] {
        for number in numbers.by_ref().take(sends) {
            sender.send(number).unwrap();
            model.push_back(number);
        }
        assert_eq!(receiver.len(), model.len());
        (0..receives).for_each(|_| assert_eq!(receiver.try_recv().ok(), model.pop_front()));
    }
}

#[test]
fn many_senders_lose_repeat_and_reorder_nothing() {
    const EACH: u32 = 20_000;
    let (sender, mut receiver) = unbounded_channel();
    for (index, sender) in vec![sender; 4].into_iter().enumerate() {
        thread::spawn(move || (0..EACH).for_each(|number| sender.send((index, number)).unwrap()));
    }
    let counts = finishes(move || {
        let mut counts = [0; 4];
        while let Some((index, number)) = receiver.blocking_recv() {
            assert_eq!(number, counts[index]);
            counts[index] += 1;
        }
        counts
    });
    assert_eq!(counts, [EACH; 4]);
}

#[test]
fn a_closed_channel_refuses_values_and_gives_those_that_it_has() {
    let (sender, mut receiver) = unbounded_channel();
    sender.send(1).unwrap();
    receiver.close();
    assert_eq!(sender.send(2), Err(SendError(2)));
    assert_eq!(
        [(); 2].map(|()| receiver.try_recv()),
        [Ok(1), Err(TryRecvError::Disconnected)]
    );
}

#[test]
fn dropping_the_receiver_drops_every_value() {
    let ((sender, receiver), value) = (unbounded_channel(), Arc::new(()));
    (0..1000).for_each(|_| sender.send(value.clone()).unwrap());
    drop(receiver);
    assert_eq!(Arc::strong_count(&value), 1);
}
