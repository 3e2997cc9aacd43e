//! A buffer that runs low lends to its senders, although its receiver never waits.

use std::sync::Arc;

use async_pi::sync::mpsc::{self, Receiver, Sender, UnboundedSender};
use async_pi::{JoinHandle, Runtime};
use async_pi_tests::order::{Log, until};
use async_pi_tests::tasks::{Stall, one_worker, realtime, started};
use async_pi_tests::{kernel, own_process};

use crate::owners::{HIGH, LOW, MIDDLE, owner_of};

struct Scene {
    sender: Arc<Sender<()>>,
    receiver: Receiver<()>,
    producer: JoinHandle<()>,
    runtime: Runtime,
}

impl Scene {
    fn new() -> Self {
        let (runtime, (sender, receiver)) = (one_worker(), mpsc::channel(4));
        let sender = Arc::new(sender);
        let producer = owner_of(&runtime, &sender, Sender::adopt);
        Self {
            sender,
            receiver,
            producer,
            runtime,
        }
    }

    /// Whether the producer is boosted at each length, from empty up to full and back.
    fn sweep(&mut self) -> [u8; 9] {
        std::array::from_fn(|step| {
            match step {
                0 => {}
                1..=4 => self.sender.try_send(()).unwrap(),
                _ => self.receiver.try_recv().unwrap(),
            }
            u8::from(self.producer.priority() == HIGH)
        })
    }
}

#[test]
fn it_lends_exactly_while_the_buffer_is_below_the_mark() {
    let mut scene = Scene::new();
    scene.receiver.boost_below(2, HIGH);
    assert_eq!(scene.sweep(), [1, 1, 0, 0, 0, 0, 0, 1, 1]);
}

#[test]
fn with_two_marks_it_begins_below_one_and_ends_at_the_other() {
    let mut scene = Scene::new();
    scene.receiver.boost_between(2, 4, HIGH);
    assert_eq!(scene.sweep(), [1, 1, 1, 1, 0, 0, 0, 1, 1]);
}

#[test]
fn a_later_call_replaces_the_mark_and_the_priority() {
    let mut scene = Scene::new();
    scene.receiver.boost_below(4, HIGH);
    scene.receiver.boost_below(1, MIDDLE);
    assert_eq!(scene.producer.priority(), MIDDLE);
    scene.receiver.boost_below(0, HIGH);
    assert_eq!(scene.sweep(), [0; 9]);
}

#[test]
fn permits_and_batches_move_the_level_too() {
    let mut scene = Scene::new();
    scene.receiver.boost_below(2, HIGH);
    let permits = scene.sender.try_reserve_many(3).unwrap();
    assert_eq!(scene.producer.priority(), HIGH);
    permits.for_each(|permit| permit.send(()));
    assert_eq!(scene.producer.priority(), LOW);
    assert_eq!(scene.receiver.blocking_recv_many(&mut Vec::new(), 2), 2);
    assert_eq!(scene.producer.priority(), HIGH);
}

#[test]
fn a_sender_that_is_adopted_later_inherits_at_once() {
    let scene = Scene::new();
    scene.receiver.boost_below(1, HIGH);
    let clone = Arc::new(Sender::clone(&scene.sender));
    assert_eq!(
        owner_of(&scene.runtime, &clone, Sender::adopt).priority(),
        HIGH
    );
}

#[test]
fn closing_ends_the_loan_for_good() {
    let mut scene = Scene::new();
    scene.sender.try_send(()).unwrap();
    scene.receiver.boost_below(2, HIGH);
    scene.receiver.close();
    assert_eq!(scene.producer.priority(), LOW);
    scene.receiver.boost_below(2, HIGH);
    scene.receiver.try_recv().unwrap();
    assert_eq!(scene.producer.priority(), LOW);
}

#[test]
fn an_unbounded_channel_lends_until_its_receiver_is_dropped() {
    let (runtime, (sender, receiver)) = (one_worker(), mpsc::unbounded_channel::<()>());
    let sender = Arc::new(sender);
    let producer = owner_of(&runtime, &sender, UnboundedSender::adopt);
    receiver.boost_below(1000, HIGH);
    assert_eq!(producer.priority(), HIGH);
    drop(receiver);
    assert_eq!(producer.priority(), LOW);
}

#[test]
#[should_panic(expected = "a mark of 5 is above the channel's capacity of 4")]
fn a_mark_above_the_capacity_is_refused() {
    mpsc::channel::<()>(4).1.boost_below(5, HIGH);
}

#[test]
#[should_panic(expected = "the low mark, 3, is above the high mark, 2")]
fn marks_in_the_wrong_order_are_refused() {
    mpsc::channel::<()>(4).1.boost_between(3, 2, HIGH);
}

#[test]
fn a_normal_producer_refills_at_the_lent_level_while_its_own_lane_is_stuck() {
    own_process::run_realtime(|| {
        let (runtime, levels) = (one_worker(), Log::default());
        let (sender, mut receiver) = mpsc::channel(4);
        let log = levels.clone();
        started(&runtime, LOW, async move {
            sender.adopt();
            while let Ok(permit) = sender.reserve().await {
                log.push(kernel::own_level());
                permit.send(());
            }
        });
        let _stall = Stall::new(&runtime, HIGH);
        receiver.boost_between(2, 4, realtime(60));
        (0..3).for_each(|_| receiver.try_recv().unwrap());
        until("the buffer is full again", || receiver.len() == 4);
        assert_eq!(levels.events(), [0, 0, 0, 0, 60, 60, 60]);
    });
}
