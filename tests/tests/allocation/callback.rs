//! An audio callback uses no heap, not even the first time that it runs on its thread.
//!
//! Nothing is warm here: each test has a new process, and each callback a new thread.

use std::future::poll_fn;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;
use std::time::Duration;

use async_pi::io::Async;
use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex, PiMutex, TrySendError, channel, watch};
use async_pi::{Priority, time};
use async_pi_tests::background::finishes;
use async_pi_tests::order::until;
use async_pi_tests::{kernel, own_process};
use futures::task::AtomicWaker;

use crate::actor::{Actor, Cues, Stage, shared};
use crate::{counter, idle};

/// JACK's, on a server at level 70.
const CALLBACK_LEVEL: u8 = 65;

/// Plays `scene` for a task just below the callback, and for a normal one, with each kind of waker.
fn in_own_process(scene: fn(&Stage, Priority)) {
    own_process::run_realtime(|| {
        for priority in [
            Priority::realtime(CALLBACK_LEVEL).below(),
            Priority::normal(1),
        ] {
            Stage::with_each_waker(|stage| scene(stage, priority));
        }
    });
}

/// Runs `callback` on a new real-time thread. What it has captured is dropped afterwards.
fn assert_uses_no_heap(mut callback: impl FnMut() + Send + 'static) {
    finishes(move || {
        kernel::set_level(CALLBACK_LEVEL);
        counter::on_this_thread(&mut callback).assert_none();
    });
}

/// An actor that has polled `wait` once, and arrives when that ends.
fn waiting_in(
    stage: &Stage,
    priority: Priority,
    wait: impl Future<Output = ()> + Send + 'static,
) -> Actor {
    let actor = stage.actor(priority, async |mut cues: Cues| {
        futures::join!(wait, cues.next());
        cues.next().await;
    });
    actor.cue();
    // Waking a worker that sleeps is the longest way.
    idle::await_quiet();
    actor
}

#[test]
fn sending_to_a_waiting_task_uses_no_heap() {
    in_own_process(|stage, priority| {
        let (sender, mut receiver) = channel(1);
        let receive = async move { assert_eq!(receiver.recv().await, Some(1)) };
        let mut task = waiting_in(stage, priority, receive);
        assert_uses_no_heap(move || sender.try_send(1).unwrap());
        task.arrives();
    });
}

#[test]
fn receiving_from_a_waiting_task_uses_no_heap() {
    in_own_process(|stage, priority| {
        let (sender, mut receiver) = channel(1);
        sender.try_send(1).unwrap();
        let mut task = waiting_in(
            stage,
            priority,
            async move { sender.send(2).await.unwrap() },
        );
        let receive = move || {
            assert_eq!(receiver.try_recv(), Ok(1));
            until("the task sends", || receiver.try_recv() == Ok(2));
            receiver.try_recv().unwrap_err();
        };
        assert_uses_no_heap(receive);
        task.arrives();
    });
}

#[test]
fn taking_room_that_was_promised_to_a_lower_sender_uses_no_heap() {
    own_process::run_realtime(|| {
        let (sender, mut receiver) = channel(1);
        let sender = shared(sender);
        sender.try_send(1).unwrap();
        let mut lower = tokio_test::task::spawn(sender.send(2));
        tokio_test::assert_pending!(lower.poll());
        let overtake = move || {
            assert_eq!(receiver.try_recv(), Ok(1));
            assert_eq!(sender.try_send(3), Ok(()));
            assert_eq!(sender.try_send(4), Err(TrySendError::Full(4)));
        };
        assert_uses_no_heap(overtake);
    });
}

#[test]
fn try_lock_uses_no_heap_whether_it_succeeds_or_not() {
    own_process::run_realtime(|| {
        let [free, held] = shared([(); 2].map(|()| (AsyncPiMutex::new(()), PiMutex::new(()))));
        let _guards = (held.0.blocking_lock(), held.1.lock());
        let try_all = || {
            assert!(free.0.try_lock().is_ok() && free.1.try_lock().is_ok());
            assert!(held.0.try_lock().is_err() && held.1.try_lock().is_err());
        };
        assert_uses_no_heap(try_all);
    });
}

#[test]
fn notifying_a_task_and_handing_it_the_mutex_uses_no_heap() {
    in_own_process(|stage, priority| {
        let (ready, condvar) = shared((AsyncPiMutex::new(false), AsyncPiCondvar::new()));
        let wait = async { assert!(*condvar.wait(ready.lock().await).await) };
        let mut task = waiting_in(stage, priority, wait);
        let notify = || {
            let mut ready = ready.try_lock().unwrap();
            *ready = true;
            assert!(condvar.notify_one());
        };
        assert_uses_no_heap(notify);
        task.arrives();
    });
}

#[test]
fn calling_a_tasks_waker_uses_no_heap() {
    in_own_process(|stage, priority| {
        let (flag, waker) = shared((AtomicBool::new(false), AtomicWaker::new()));
        let wait = poll_fn(|cx| {
            waker.register(cx.waker());
            if flag.load(SeqCst) {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        });
        let mut task = waiting_in(stage, priority, wait);
        let wake = || {
            flag.store(true, SeqCst);
            waker.wake();
        };
        assert_uses_no_heap(wake);
        task.arrives();
    });
}

#[test]
fn waking_a_lane_that_sleeps_on_a_timer_and_a_descriptor_uses_no_heap() {
    in_own_process(|stage, priority| {
        let (reader, _writer) = std::io::pipe().unwrap();
        let (sender, mut receiver) = channel(1);
        let wait = async move {
            let pipe = Async::new(reader).unwrap();
            tokio::select! {
                _ = time::timeout(Duration::from_secs(3600), pipe.readable()) => unreachable!(),
                value = receiver.recv() => assert_eq!(value, Some(1)),
            }
        };
        let mut task = waiting_in(stage, priority, wait);
        assert_uses_no_heap(move || sender.try_send(1).unwrap());
        task.arrives();
    });
}

#[test]
fn a_receive_that_boosts_the_producer_uses_no_heap() {
    in_own_process(|stage, priority| {
        let (sender, mut receiver) = channel(2);
        let produce = async move {
            sender.adopt();
            while sender.send(1).await.is_ok() {}
        };
        let _producer = waiting_in(stage, Priority::MIN, produce);
        receiver.boost_below(2, priority);
        assert_uses_no_heap(move || {
            for _ in 0..10 {
                assert_eq!(receiver.try_recv(), Ok(1));
                until("the task refills", || receiver.len() == 2);
            }
        });
    });
}

#[test]
fn reading_and_changing_a_watched_value_uses_no_heap() {
    in_own_process(|stage, priority| {
        let (sender, mut receiver) = watch::channel(0);
        let wait = async move { receiver.changed().await.unwrap() };
        let mut task = waiting_in(stage, priority, wait);
        assert_uses_no_heap(move || {
            assert_eq!(*sender.borrow(), *sender.borrow());
            sender.send(1).unwrap();
        });
        task.arrives();
    });
}
