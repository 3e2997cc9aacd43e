//! The channel in which every receiver gets every value.

use std::sync::Arc;
use std::thread;

use async_pi::sync::broadcast::error::{RecvError, SendError, TryRecvError};
use async_pi::sync::broadcast::{self, Receiver, Sender};
use async_pi_tests::background::finishes;
use async_pi_tests::order::Gate;
use async_pi_tests::own_process;
use async_pi_tests::threads::Watched;
use tokio_test::{assert_pending, assert_ready_eq, task};

#[test]
fn a_receiver_gets_what_is_sent_while_it_exists() {
    let sender = Sender::new(4);
    assert_eq!(sender.send(0), Err(SendError(0)));
    let mut early = sender.subscribe();
    assert_eq!(sender.send(1), Ok(1));
    let mut late = early.resubscribe();
    let mut receive = task::spawn(late.recv());
    assert_pending!(receive.poll());
    assert_eq!(sender.send(2), Ok(2));
    assert!(receive.is_woken());
    assert_ready_eq!(receive.poll(), Ok(2));
    drop(sender);
    assert_eq!(
        [(); 3].map(|()| early.try_recv()),
        [Ok(1), Ok(2), Err(TryRecvError::Closed)]
    );
}

#[test]
fn a_receiver_that_falls_behind_is_told_how_far() {
    let (sender, mut receiver) = broadcast::channel(3);
    (0..7).for_each(|value| _ = sender.send(value));
    assert_eq!((sender.len(), receiver.len()), (4, 7));
    assert_eq!(receiver.blocking_recv(), Err(RecvError::Lagged(3)));
    assert_eq!([(); 4].map(|()| receiver.try_recv().unwrap()), [3, 4, 5, 6]);
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
}

#[test]
fn a_value_is_dropped_when_its_last_receiver_has_had_it_or_has_gone() {
    let ((sender, mut reader), value) = (broadcast::channel(4), Arc::new(()));
    let leaver = sender.subscribe();
    (0..3).for_each(|_| _ = sender.send(value.clone()));
    reader.try_recv().unwrap();
    assert_eq!((Arc::strong_count(&value), sender.len()), (4, 3));
    drop(leaver);
    assert_eq!((Arc::strong_count(&value), sender.len()), (3, 2));
    drop(reader);
    assert_eq!((Arc::strong_count(&value), sender.len()), (1, 0));
}

#[test]
fn a_weak_sender_neither_keeps_nor_reopens_the_channel() {
    let (sender, mut receiver) = broadcast::channel::<()>(1);
    let weak = sender.downgrade();
    assert_eq!(weak.upgrade().unwrap().strong_count(), 2);
    drop(sender);
    assert!(weak.upgrade().is_none());
    assert_eq!(receiver.blocking_recv(), Err(RecvError::Closed));
}

#[test]
fn a_capacity_of_zero_or_beyond_all_memory_is_refused() {
    for capacity in [0, usize::MAX / 2, usize::MAX] {
        let panic = std::panic::catch_unwind(|| Sender::<u8>::new(capacity)).unwrap_err();
        let text = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref().copied());
        assert!(text.unwrap().contains("capacity"));
    }
}

#[test]
fn a_value_may_use_the_channel_as_it_is_overwritten() {
    struct Echo(Option<Sender<Echo>>);
    impl Drop for Echo {
        fn drop(&mut self) {
            self.0
                .take()
                .inspect(|sender| assert!(sender.send(Echo(None)).is_ok()));
        }
    }

    let sender = Sender::new(1);
    let receiver = sender.subscribe();
    finishes(move || [Some(sender.clone()), None].map(|echo| sender.send(Echo(echo)).unwrap()));
    assert_eq!(receiver.len(), 3);
}

/// How many values it had or was told that it missed. Each sender's must come in order.
fn account(mut receiver: Receiver<(usize, u32)>) -> u64 {
    let (mut total, mut latest) = (0, [None; 2]);
    loop {
        total += match receiver.blocking_recv() {
            Ok((sender, number)) => u64::from(latest[sender].replace(number) < Some(number)),
            Err(RecvError::Lagged(missed)) => missed,
            Err(RecvError::Closed) => return total,
        };
    }
}

#[test]
fn amid_many_senders_each_receiver_accounts_for_every_value() {
    const EACH: u32 = 10_000;
    for capacity in [1, 64] {
        let sender = Sender::new(capacity);
        let receivers = [(); 3].map(|()| sender.subscribe());
        let receivers = receivers.map(|receiver| Watched::spawn(0, || account(receiver)));
        for (index, sender) in vec![sender; 2].into_iter().enumerate() {
            thread::spawn(move || (0..EACH).for_each(|number| _ = sender.send((index, number))));
        }
        assert_eq!(receivers.map(Watched::join), [u64::from(2 * EACH); 3]);
    }
}

#[test]
fn a_slow_clone_keeps_out_only_those_who_need_that_value_and_they_boost_it() {
    struct Slow(Gate);
    impl Clone for Slow {
        fn clone(&self) -> Self {
            self.0.block();
            Self(self.0.clone())
        }
    }

    own_process::run_realtime(|| {
        let ((sender, mut receiver), release) = (broadcast::channel(2), Gate::default());
        sender.send(Slow(release.clone())).unwrap();
        let cloning = Watched::spawn(0, move || (receiver.try_recv().is_ok(), receiver));
        release.reached_by(1);
        sender.send(Slow(release.clone())).unwrap();
        let overwriting = Watched::spawn(70, move || sender.send(Slow(Gate::default())).unwrap());
        cloning.reaches(70);
        release.open();
        assert_eq!(overwriting.join(), 1);
        assert!(cloning.join().0);
    });
}
