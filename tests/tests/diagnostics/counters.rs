use std::sync::Arc;
use std::thread;
use std::time::Duration;

use async_pi::sync::AsyncPiMutex;
use async_pi::{Priority, Realtime, Runtime, task, time};
use async_pi_tests::order::{Gate, until};

use crate::spawn;

#[test]
fn polls_boosts_and_stolen_grants_are_counted() {
    let runtime = Runtime::builder().workers(1).build().unwrap();
    let mutex = Arc::new(AsyncPiMutex::new(()));
    let script = spawn(&runtime, "owner", 1, async move {
        let guard = mutex.lock().await;
        let wanted = mutex.clone();
        let waiter = async_pi::spawn(
            Priority::normal(5),
            async move { drop(wanted.lock().await) },
        );
        task::yield_now().await;
        drop(guard);
        task::set_priority(Priority::normal(9));
        drop(
            mutex
                .try_lock()
                .expect("it is higher than the pending owner"),
        );
        waiter.without_lending().await.unwrap();
    });
    runtime.block_on(script.without_lending()).unwrap();
    let [lane] = &runtime.counters()[..] else {
        panic!("only the normal lane is in use")
    };
    assert_eq!(
        (lane.polls, lane.boosts, lane.lock_steals, lane.steals),
        (5, 1, 1, 0)
    );
}

#[test]
fn a_task_taken_from_a_stuck_worker_is_a_steal() {
    let runtime = Runtime::builder().workers(2).build().unwrap();
    let gate = Gate::default();
    let stuck = spawn(&runtime, "stuck", 1, async move {
        let opener = gate.clone();
        async_pi::spawn(Priority::MIN, async move { opener.open() });
        gate.block();
    });
    runtime.block_on(stuck).unwrap();
    assert!(runtime.counters()[0].steals >= 1);
}

#[test]
fn a_long_poll_shows_in_its_lane_and_in_the_timer_that_it_delays() {
    const POLL: Duration = Duration::from_millis(60);
    for (priority, lane_error) in [
        (Priority::realtime(5), Duration::ZERO),
        (Priority::MIN, Duration::from_millis(20)),
    ] {
        let runtime = Runtime::builder()
            .workers(1)
            .realtime(Realtime::Off)
            .build()
            .unwrap();
        let task = runtime.spawn(priority, async {
            let mut timer = time::sleep(POLL / 2);
            let was_set = futures::poll!(&mut timer).is_pending();
            thread::sleep(POLL);
            task::yield_now().await;
            was_set
        });
        let was_set = runtime.block_on(task).unwrap();
        until("the poll is counted", || {
            runtime.counters()[0].longest_poll >= POLL - lane_error
        });
        assert_eq!(runtime.counters()[0].latest_timer >= POLL / 2, was_set);
    }
}
