//! Blocking in the middle of a poll.

use std::time::Duration;

use async_pi::{Handle, Priority, task, time};
use async_pi_tests::kernel;
use async_pi_tests::order::{Gate, until};
use async_pi_tests::panics::assert_panics;
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{holding, mutex, normal, one_worker, opening, output, realtime};

/// More tasks than there are spares block at once, in a lane of one worker.
fn the_lane_carries_on(priority: Priority, level: u8) {
    let (runtime, gate) = (one_worker(), Gate::default());
    let blocked = [(); 12].map(|()| {
        let gate = gate.clone();
        runtime.spawn(priority, async move {
            let inside = task::block_in_place(|| (gate.block(), kernel::own_level()).1);
            task::yield_now().await;
            [inside, kernel::own_level()]
        })
    });
    gate.reached_by(12);
    runtime.spawn(priority, async move { gate.open() });
    assert_eq!(blocked.map(output), [[level; 2]; 12]);
}

#[test]
fn the_normal_lane_carries_on() {
    the_lane_carries_on(normal(1), 0);
}

#[test]
fn a_real_time_lane_carries_on() {
    let Some(_turn) = turn() else { return };
    the_lane_carries_on(realtime(20), 20);
}

#[test]
fn a_blocking_lock_there_lends_the_priority_of_the_task() {
    let (runtime, lock, gate) = (one_worker(), mutex(), Gate::default());
    let owner = holding(&runtime, normal(1), lock, opening(&gate));
    let waiter = runtime.spawn(normal(9), async move {
        task::block_in_place(|| drop(lock.blocking_lock()));
        assert_panics(&["inside a task"], || lock.blocking_lock());
    });
    until("the owner is boosted", || owner.priority() == normal(9));
    gate.open();
    output(waiter);
}

#[test]
fn block_on_works_there_and_loses_no_wake() {
    let nested = || async {
        let blocks = async {
            let sleep = time::sleep(Duration::from_millis(1));
            task::block_in_place(|| task::block_in_place(|| Handle::current().block_on(sleep)));
        };
        futures::join!(task::yield_now(), blocks);
        task::priority()
    };
    let runtime = one_worker();
    assert_eq!(output(runtime.spawn(normal(4), nested())), normal(4));
    assert_eq!(output(runtime.spawn_pinned(normal(4), nested)), normal(4));
    assert_eq!(runtime.block_on(nested()), Priority::MIN);
    assert_eq!(task::block_in_place(|| 4), 4);
}

#[test]
fn a_block_on_there_leaves_the_other_waits_of_the_task_as_they_are() {
    let (runtime, lock) = (one_worker(), mutex());
    let (held, passed) = (Gate::default(), Gate::default());
    let owner = holding(&runtime, normal(1), lock, opening(&held));
    let passing = passed.clone();
    let waiter = runtime.spawn(normal(9), async move {
        let blocking = async {
            task::block_in_place(|| Handle::current().block_on(async {}));
            passing.open();
        };
        futures::join!(async { drop(lock.lock().await) }, blocking);
    });
    passed.block();
    assert_eq!(owner.priority(), normal(9));
    held.open();
    output(waiter);
}
