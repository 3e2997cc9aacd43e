//! A boost finds its task queued, waiting or in the middle of a poll, and the thread follows.

use async_pi::{Priority, task};
use async_pi_tests::kernel::{self, own_level};
use async_pi_tests::order::{Gate, Log};
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{
    Stall, contender, holding, mutex, normal, one_worker, opening, outcome, output, realtime,
};

#[test]
fn a_boosted_owner_overtakes_a_medium_task_and_only_until_it_unlocks() {
    let (runtime, lock, gate, log) = (one_worker(), mutex(), Gate::default(), Log::default());
    let (opened, events) = (opening(&gate), log.clone());
    let low = runtime.spawn(normal(1), async move {
        let guard = lock.lock().await;
        opened.await;
        events.push("low unlocks");
        drop(guard);
        task::yield_now().await;
        events.push("low goes on");
    });
    gate.reached_by(1);
    let stall = Stall::new(&runtime, normal(0));
    gate.open();
    for (level, name, wanted) in [(5, "medium", mutex()), (9, "high", lock)] {
        let log = log.clone();
        runtime.spawn(normal(level), async move {
            let _guard = wanted.lock().await;
            log.push(name);
        });
    }
    drop(stall);
    output(low);
    assert_eq!(
        log.events(),
        ["low unlocks", "high", "medium", "low goes on"]
    );
}

#[test]
fn a_queued_owner_moves_to_the_lane_of_its_waiter() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock, gate) = (one_worker(), mutex(), Gate::default());
    let opened = opening(&gate);
    let low = holding(&runtime, normal(1), lock, async {
        opened.await;
        own_level()
    });
    let _stall = Stall::new(&runtime, normal(0));
    gate.open();
    output(contender(&runtime, realtime(80), lock));
    assert_eq!(output(low), 80);
}

#[test]
fn a_queued_task_goes_back_to_its_own_lane_when_its_boost_ends() {
    let Some(_turn) = turn() else { return };
    let runtime = one_worker();
    let stalls = [normal(0), realtime(80)].map(|priority| Stall::new(&runtime, priority));
    let task = runtime.spawn(normal(1), async { own_level() });
    task.set_priority(realtime(80));
    task.set_priority(normal(1));
    let [normal_lane, _high_lane] = stalls;
    drop(normal_lane);
    assert_eq!(output(task), 0);
}

#[test]
fn the_thread_of_an_owner_in_mid_poll_follows_each_boost_up_and_down() {
    let Some(_turn) = turn() else { return };
    for (base, level) in [(normal(1), 0), (realtime(10), 10)] {
        let (runtime, lock) = (one_worker(), mutex());
        let low = Stall::holding(&runtime, base, lock);
        assert_eq!(kernel::level(low.tid), level);
        let waiters = [40, 80].map(|boost| {
            let waiter = contender(&runtime, realtime(boost), lock);
            assert_eq!(kernel::level(low.tid), boost);
            waiter
        });
        for (waiter, left) in waiters.into_iter().rev().zip([40, level]) {
            waiter.abort();
            assert!(outcome(waiter).is_err());
            assert_eq!(kernel::level(low.tid), left);
        }
    }
}

#[test]
fn a_raised_worker_is_ordinary_again_for_its_next_task() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock, gate) = (one_worker(), mutex(), Gate::default());
    let blocked = gate.clone();
    // It ends its poll with the lock held, and so still boosted.
    runtime.spawn(normal(1), async move {
        let _guard = lock.lock().await;
        blocked.block();
        std::future::pending::<()>().await;
    });
    gate.reached_by(1);
    let _high = contender(&runtime, realtime(80), lock);
    let next = runtime.spawn(normal(1), async { own_level() });
    gate.open();
    assert_eq!(output(next), 0);
}

#[test]
fn a_task_that_sets_its_own_priority_takes_its_thread_along_at_once() {
    let Some(_turn) = turn() else { return };
    output(one_worker().spawn(normal(1), async {
        for level in [30, 80, 20, 0, 99, 0] {
            let priority = Priority::try_realtime(level).unwrap_or(normal(3));
            task::set_priority(priority);
            assert_eq!((task::priority(), own_level()), (priority, level));
            task::yield_now().await;
            assert_eq!(own_level(), level);
        }
    }));
}

#[test]
fn a_real_time_task_lends_to_the_normal_child_that_it_awaits() {
    let Some(_turn) = turn() else { return };
    let runtime = one_worker();
    let _stall = Stall::new(&runtime, normal(99));
    let parent = async { task::spawn(normal(1), async { own_level() }).await };
    assert_eq!(output(runtime.spawn(realtime(80), parent)).unwrap(), 80);
}
