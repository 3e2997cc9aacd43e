//! A channel lends only to an end that has been adopted, and only while the other end waits.

use std::future::{pending, poll_fn};
use std::sync::Arc;
use std::time::Duration;

use async_pi::sync::mpsc::{self, Receiver, Sender, UnboundedSender};
use async_pi::sync::{broadcast, oneshot, watch};
use async_pi::{JoinHandle, Runtime, time};
use async_pi_tests::background::blocked_in;
use async_pi_tests::order::{Gate, until};
use async_pi_tests::tasks::{one_worker, opening, output, realtime, started};
use async_pi_tests::threads::Watched;
use async_pi_tests::{kernel, own_process};
use futures::stream::FuturesUnordered;
use futures::{StreamExt, poll};

use crate::owners::{HIGH, LOW, MIDDLE, cancel, owner_of, settle};
use crate::polled::full;

/// Checks all that holds for every sender. `make` gives one, and a wait for what `send` sends.
fn assert_lends_to_its_owner<S, F>(make: impl Fn() -> (S, F), adopt: fn(&S), send: fn(S))
where
    S: Send + Sync + 'static,
    F: Future<Output = ()> + Send + 'static,
{
    let runtime = one_worker();
    for (adopts_first, in_combinator) in
        [(true, false), (false, false), (true, true), (false, true)]
    {
        let scene = || {
            let (sender, receive) = make();
            let sender = Arc::new(sender);
            let early = adopts_first.then(|| owner_of(&runtime, &sender, adopt));
            let receiver = match in_combinator {
                true => started(
                    &runtime,
                    HIGH,
                    FuturesUnordered::from_iter([receive]).collect(),
                ),
                false => started(&runtime, HIGH, receive),
            };
            let owner = early.unwrap_or_else(|| owner_of(&runtime, &sender, adopt));
            assert_eq!(owner.priority(), HIGH);
            (sender, owner, receiver)
        };

        let (sender, owner, receiver) = scene();
        receiver.set_priority(MIDDLE);
        assert_eq!(owner.priority(), MIDDLE);
        let heir = owner_of(&runtime, &sender, adopt);
        assert_eq!((owner.priority(), heir.priority()), (LOW, MIDDLE));
        send(Arc::into_inner(sender).unwrap());
        assert_eq!(heir.priority(), LOW);
        output(receiver);

        let (_sender, owner, receiver) = scene();
        cancel(receiver);
        assert_eq!(owner.priority(), LOW);

        let (sender, owner, receiver) = scene();
        drop(sender);
        assert_eq!(owner.priority(), LOW);
        output(receiver);
    }
}

#[test]
fn a_bounded_receiver_lends_to_the_senders_owner() {
    let make = || {
        let (sender, mut receiver) = mpsc::channel(1);
        (sender, async move { _ = receiver.recv().await })
    };
    assert_lends_to_its_owner(make, Sender::adopt, |sender| sender.try_send(()).unwrap());
}

#[test]
fn an_unbounded_receiver_lends_to_the_senders_owner() {
    let make = || {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        (sender, async move {
            _ = receiver.recv_many(&mut Vec::new(), 2).await
        })
    };
    assert_lends_to_its_owner(make, UnboundedSender::adopt, |sender| {
        sender.send(()).unwrap()
    });
}

#[test]
fn a_oneshot_receiver_lends_to_the_senders_owner() {
    let make = || {
        let (sender, receiver) = oneshot::channel();
        (sender, async move { _ = receiver.await })
    };
    assert_lends_to_its_owner(make, oneshot::Sender::adopt, |sender| {
        sender.send(()).unwrap()
    });
}

#[test]
fn a_watcher_lends_to_the_senders_owner() {
    let make = || {
        let (sender, mut receiver) = watch::channel(());
        (sender, async move { _ = receiver.changed().await })
    };
    assert_lends_to_its_owner(make, watch::Sender::adopt, |sender| {
        sender.send(()).unwrap()
    });
}

#[test]
fn a_broadcast_receiver_lends_to_the_senders_owner() {
    let make = || {
        let (sender, mut receiver) = broadcast::channel(1);
        (sender, async move { _ = receiver.recv().await })
    };
    assert_lends_to_its_owner(make, broadcast::Sender::adopt, |sender| _ = sender.send(()));
}

#[test]
fn nobody_is_boosted_for_having_used_an_end() {
    let runtime = one_worker();
    let (sender, mut receiver) = mpsc::channel(1);
    let sender = Arc::new(sender);
    let user = owner_of(&runtime, &sender, |sender| sender.try_send(()).unwrap());
    started(&runtime, HIGH, async move {
        while receiver.recv().await.is_some() {}
    });
    assert_eq!(user.priority(), LOW);
}

#[test]
fn every_adopted_sender_inherits_until_it_is_dropped_and_a_clone_does_not_count() {
    let runtime = one_worker();
    let (sender, mut receiver) = mpsc::channel::<()>(1);
    let [first, second] = [sender.clone(), sender].map(Arc::new);
    let owners = [&first, &second].map(|sender| owner_of(&runtime, sender, Sender::adopt));
    started(&runtime, HIGH, async move { receiver.recv().await });
    assert_eq!(owners.each_ref().map(JoinHandle::priority), [HIGH, HIGH]);
    let _clone = Sender::clone(&first);
    drop(first);
    assert_eq!(owners.each_ref().map(JoinHandle::priority), [LOW, HIGH]);
}

#[test]
fn senders_that_wait_for_room_lend_to_the_receivers_owner() {
    let runtime = one_worker();
    let (sender, receiver) = full(1);
    let receiver = Arc::new(receiver);
    let [middle, high] = [MIDDLE, HIGH].map(|priority| {
        let sender = sender.clone();
        started(&runtime, priority, async move { sender.send(1).await })
    });
    let owner = owner_of(&runtime, &receiver, Receiver::adopt);
    assert_eq!(owner.priority(), HIGH);
    cancel(high);
    assert_eq!(owner.priority(), MIDDLE);
    drop(receiver);
    assert_eq!(owner.priority(), LOW);
    assert!(output(middle).is_err());
}

#[test]
fn waiting_for_the_close_lends_nothing() {
    let runtime = one_worker();
    let (sender, receiver) = full(1);
    let receiver = Arc::new(receiver);
    let owner = owner_of(&runtime, &receiver, Receiver::adopt);
    let closed = started(&runtime, HIGH, async move { sender.closed().await });
    assert_eq!(owner.priority(), LOW);
    drop(receiver);
    output(closed);
}

/// Starts a low task that adopts both its ends, and passes values on.
fn stage(runtime: &Runtime, mut input: Receiver<u32>) -> (JoinHandle<()>, Receiver<u32>) {
    let (output, next) = mpsc::channel(1);
    let task = started(runtime, LOW, async move {
        input.adopt();
        output.adopt();
        while let Some(value) = input.recv().await {
            output.send(value).await.unwrap();
        }
    });
    (task, next)
}

#[test]
fn a_boost_travels_up_a_pipeline_and_ends_with_the_value() {
    let runtime = one_worker();
    let (sender, receiver) = mpsc::channel(1);
    let sender = Arc::new(sender);
    let source = owner_of(&runtime, &sender, Sender::adopt);
    let (first, receiver) = stage(&runtime, receiver);
    let (second, mut receiver) = stage(&runtime, receiver);
    let sink = started(
        &runtime,
        HIGH,
        async move { (receiver.recv().await, receiver) },
    );
    let priorities = || [&source, &first, &second].map(JoinHandle::priority);
    assert_eq!(priorities(), [HIGH; 3]);
    sender.try_send(7).unwrap();
    assert_eq!(output(sink).0, Some(7));
    assert_eq!(priorities(), [LOW; 3]);
}

/// Checks that a high task lends nothing once it has run `give_up` and is asleep. The sender is adopted before
/// that or after, as each of `orders` says.
fn assert_lends_nothing_after<F>(orders: &[bool], give_up: impl Fn(Receiver<()>) -> F)
where
    F: Future<Output = Receiver<()>> + Send + 'static,
{
    let runtime = one_worker();
    for &adopts_first in orders {
        let ((sender, receiver), asleep) = (mpsc::channel(1), Gate::default());
        let sender = Arc::new(sender);
        let early = adopts_first.then(|| owner_of(&runtime, &sender, Sender::adopt));
        let (giving_up, sleep) = (give_up(receiver), opening(&asleep));
        runtime.spawn(HIGH, async move {
            let _receiver = giving_up.await;
            sleep.await;
        });
        asleep.reached_by(1);
        settle(&runtime);
        let owner = early.unwrap_or_else(|| owner_of(&runtime, &sender, Sender::adopt));
        assert_eq!(owner.priority(), LOW);
    }
}

#[test]
fn a_dropped_receive_lends_nothing() {
    assert_lends_nothing_after(&[true, false], async |mut receiver| {
        tokio::select! { biased; _ = receiver.recv() => unreachable!(), () = async {} => {} }
        receiver
    });
}

#[test]
fn a_stream_that_timed_out_lends_nothing() {
    assert_lends_nothing_after(&[true], async |mut receiver| {
        time::timeout(Duration::from_millis(1), receiver.next())
            .await
            .unwrap_err();
        receiver
    });
}

#[test]
fn a_poll_that_is_not_repeated_lends_nothing() {
    assert_lends_nothing_after(&[true, false], async |mut receiver| {
        assert!(poll!(poll_fn(|cx| receiver.poll_recv(cx))).is_pending());
        async_pi::task::yield_now().await;
        receiver
    });
}

#[test]
fn a_receive_that_is_made_anew_in_each_poll_is_still_woken() {
    let runtime = one_worker();
    let (sender, mut receiver) = mpsc::channel(1);
    let receive = poll_fn(move |cx| std::pin::pin!(receiver.recv()).poll(cx));
    let task = started(&runtime, HIGH, receive);
    sender.try_send(1).unwrap();
    assert_eq!(output(task), Some(1));
}

#[test]
fn two_tasks_that_wait_for_each_others_values_sustain_no_boost() {
    let runtime = one_worker();
    let ((left, to_left), (right, to_right)) = (mpsc::channel::<()>(1), mpsc::channel(1));
    let tasks = [(left, to_right), (right, to_left)].map(|(sender, mut receiver)| {
        started(&runtime, LOW, async move {
            sender.adopt();
            receiver.recv().await;
            pending::<()>().await;
        })
    });
    tasks[0].set_priority(HIGH);
    assert_eq!(tasks[1].priority(), HIGH);
    tasks[0].set_priority(LOW);
    assert_eq!(tasks.each_ref().map(JoinHandle::priority), [LOW; 2]);
}

#[test]
fn threads_lend_and_inherit_through_a_channel() {
    own_process::run_realtime(|| {
        let runtime = one_worker();
        let ((sender, mut receiver), may_send) = (mpsc::channel(1), Gate::default());
        let (gate, other) = (may_send.clone(), Arc::new(sender.clone()));
        let producer = Watched::spawn(0, move || {
            sender.adopt();
            gate.block();
            sender.try_send(1).unwrap();
            kernel::own_level()
        });
        let task = owner_of(&runtime, &other, Sender::adopt);
        let consumer = blocked_in(40, move || receiver.blocking_recv());
        producer.reaches(40);
        until("the task inherits", || task.priority() == realtime(40));
        may_send.open();
        assert_eq!((consumer.join(), producer.join()), (Some(1), 0));
    });
}

#[test]
fn a_thread_that_has_left_block_on_lends_nothing_to_a_later_owner() {
    own_process::run_realtime(|| {
        let (runtime, (sender, receiver)) = (one_worker(), oneshot::channel::<()>());
        let mut forgotten = FuturesUnordered::from_iter([receiver]);
        kernel::set_level(40);
        runtime.block_on(async { assert!(poll!(forgotten.next()).is_pending()) });
        let sender = Arc::new(sender);
        assert_eq!(
            owner_of(&runtime, &sender, oneshot::Sender::adopt).priority(),
            LOW
        );
    });
}
