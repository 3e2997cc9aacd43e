//! The watched value, and the lock that guards it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use async_pi::sync::watch::{self, error::SendError};
use async_pi_tests::background::{blocked_in, finishes};
use async_pi_tests::order::{Gate, Log, until};
use async_pi_tests::tasks::{one_worker, output, realtime, started};
use async_pi_tests::threads::Watched;
use async_pi_tests::wakers::before_each_wake;
use async_pi_tests::{kernel, own_process};
use futures::FutureExt;
use tokio_test::{assert_pending, assert_ready_ok, task};

use crate::owners::{HIGH, LOW, MIDDLE};

#[test]
fn a_receiver_knows_what_it_has_seen() {
    let (sender, mut receiver) = watch::channel(0);
    assert_eq!(receiver.has_changed(), Ok(false));
    sender.send(1).unwrap();
    let mut clone = receiver.clone();
    assert!(receiver.borrow().has_changed() && receiver.borrow_and_update().has_changed());
    assert!(!sender.send_if_modified(|_| false));
    assert_eq!(
        [&receiver, &clone].map(watch::Receiver::has_changed),
        [Ok(false), Ok(true)]
    );
    receiver.mark_changed();
    clone.mark_unchanged();
    assert_eq!(
        [&receiver, &clone].map(watch::Receiver::has_changed),
        [Ok(true), Ok(false)]
    );
}

#[test]
fn the_last_value_is_seen_before_the_end() {
    let (sender, mut receiver) = watch::channel(0);
    sender.send(1).unwrap();
    drop(sender);
    assert_eq!(receiver.blocking_changed(), Ok(()));
    assert!(receiver.blocking_changed().is_err());
    assert_eq!(*receiver.blocking_wait_for(|&value| value == 1).unwrap(), 1);
    assert!(receiver.blocking_wait_for(|&value| value == 2).is_err());
}

#[test]
fn a_channel_without_receivers_refuses_a_send_and_can_be_reopened() {
    let (sender, receiver) = watch::channel(0);
    let mut closed = task::spawn(sender.closed());
    assert_pending!(closed.poll());
    drop(receiver);
    assert!(closed.is_woken() && closed.poll().is_ready());
    assert_eq!(
        (sender.send(1), sender.send_replace(2)),
        (Err(SendError(1)), 0)
    );
    assert_eq!(*sender.subscribe().borrow(), 2);
}

#[test]
fn a_condition_is_asked_once_for_each_value() {
    let ((sender, mut receiver), asked) = (watch::channel(0), Log::default());
    let mut wait = task::spawn(receiver.wait_for(|&value| {
        asked.push(value);
        value == 2
    }));
    for value in [1, 2] {
        assert_pending!(wait.poll());
        assert_pending!(wait.poll());
        sender.send(value).unwrap();
    }
    assert_eq!(*assert_ready_ok!(wait.poll()), 2);
    assert_eq!(asked.events(), [0, 1, 2]);
}

#[test]
fn watchers_are_woken_from_the_top() {
    let (runtime, sender, order) = (one_worker(), watch::Sender::new(()), Log::default());
    let tasks = [LOW, HIGH, MIDDLE].map(|priority| {
        let (mut receiver, order) = (sender.subscribe(), order.clone());
        let changed = async move { receiver.changed().await };
        started(
            &runtime,
            priority,
            before_each_wake(move || order.push(priority), changed),
        )
    });
    sender.send(()).unwrap();
    assert_eq!(tasks.map(output), [Ok(()), Ok(()), Ok(())]);
    assert_eq!(order.events(), [HIGH, MIDDLE, LOW]);
}

#[test]
fn a_closure_that_panics_leaves_the_value_unlocked() {
    let (sender, mut receiver) = watch::channel(0);
    catch_unwind(|| sender.send_modify(|_| panic!("on purpose"))).unwrap_err();
    let ask = || drop(receiver.wait_for(|_| panic!("on purpose")).now_or_never());
    catch_unwind(AssertUnwindSafe(ask)).unwrap_err();
    assert_eq!(finishes(move || sender.send_replace(1)), 0);
}

#[test]
fn one_thread_can_have_many_borrows_and_a_sender_waits_for_the_last() {
    let (sender, receiver) = watch::channel(0);
    let mut borrows = Vec::from_iter((0..10).map(|_| receiver.borrow()));
    let send = blocked_in(0, move || sender.send(1));
    while let Some(borrow) = borrows.pop() {
        assert_eq!(*borrow, 0);
    }
    assert_eq!((send.join(), *receiver.borrow()), (Ok(()), 1));
}

#[test]
fn nobody_sees_half_a_change() {
    const EACH: u32 = 5000;
    let (sender, receiver) = watch::channel((0, 0));
    let readers = vec![receiver; 3].into_iter().map(|mut receiver| {
        Watched::spawn(0, move || {
            let is_last = |&(left, right): &(u32, u32)| {
                assert_eq!(left, right);
                left == 2 * EACH
            };
            receiver.blocking_wait_for(is_last).is_ok()
        })
    });
    let readers = Vec::from_iter(readers);
    for sender in vec![sender; 2] {
        let step = |(left, right): &mut (u32, u32)| {
            *left += 1;
            *right = std::hint::black_box(*left);
        };
        thread::spawn(move || (0..EACH).for_each(|_| sender.send_modify(step)));
    }
    assert!(readers.into_iter().all(Watched::join));
}

#[test]
fn a_sender_boosts_every_task_and_thread_that_borrows() {
    own_process::run_realtime(|| {
        let (runtime, (sender, receiver), release) =
            (one_worker(), watch::channel(0), Gate::default());
        let borrower = || {
            let (receiver, release) = (receiver.clone(), release.clone());
            move || {
                let borrow = receiver.borrow();
                release.block();
                let level = kernel::own_level();
                drop(borrow);
                (level, kernel::own_level())
            }
        };
        let threads = [(); 5].map(|()| Watched::spawn(0, borrower()));
        let borrow = borrower();
        let task = runtime.spawn(LOW, async move { borrow() });
        release.reached_by(6);
        let send = runtime.spawn(realtime(50), async move { sender.send(1) });
        threads.iter().for_each(|thread| thread.reaches(50));
        until("the task inherits", || task.priority() == realtime(50));
        release.open();
        assert_eq!(
            (output(task), threads.map(Watched::join)),
            ((50, 0), [(50, 0); 5])
        );
        assert_eq!(output(send), Ok(()));
    });
}

#[test]
fn a_borrower_boosts_the_sender_that_is_changing_the_value() {
    own_process::run_realtime(|| {
        let ((sender, receiver), release) = (watch::channel(0), Gate::default());
        let gate = release.clone();
        let change = move |value: &mut u32| {
            gate.block();
            *value = 1;
        };
        let sending = Watched::spawn(0, move || sender.send_modify(change));
        release.reached_by(1);
        let borrowing = Watched::spawn(70, move || *receiver.borrow());
        sending.reaches(70);
        release.open();
        assert_eq!(borrowing.join(), 1);
    });
}

#[test]
fn a_sender_wakes_the_watchers_before_it_gives_up_a_borrowers_boost() {
    own_process::run_realtime(|| {
        let cpu = kernel::cpus(kernel::tid())[0];
        kernel::pin_to(cpu);
        let ((sender, borrower), order, release) =
            (watch::channel(0), Log::default(), Gate::default());
        let (mut watcher, log, gate) = (borrower.clone(), order.clone(), release.clone());
        let watching = blocked_in(80, move || {
            watcher.blocking_changed().map(|()| log.push("watcher"))
        });
        let sending = Watched::spawn(0, move || sender.send_modify(|_| gate.block()));
        release.reached_by(1);
        let log = order.clone();
        let borrowing = Watched::spawn(60, move || {
            drop(borrower.borrow());
            log.push("borrower");
        });
        sending.reaches(60);
        release.open();
        borrowing.join();
        watching.join().unwrap();
        assert_eq!(order.events(), ["watcher", "borrower"]);
    });
}
