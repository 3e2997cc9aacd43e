//! A lane that wakes early spins for its timers, and no other does.

use std::fs;
use std::io::Write;
use std::time::{Duration, Instant};

use async_pi::io::Async;
use async_pi::{Lane, Priority, Realtime, Runtime, time};
use async_pi_tests::kernel::{self, Tid};
use async_pi_tests::order::until;
use async_pi_tests::tasks::{build, normal, output, realtime, started};

const HOUR: Duration = Duration::from_secs(3600);

/// Runs a check in the normal lane and in a real-time one, on ordinary threads so that spinning harms nobody.
fn in_each_lane(margin: Duration, check: fn(&Runtime, Priority)) {
    for priority in [normal(1), realtime(10)] {
        let lane = Lane::new(priority).workers(1).wake_early(margin);
        check(
            &build(Runtime::builder().realtime(Realtime::Off).lane(lane)),
            priority,
        );
    }
}

fn worker(runtime: &Runtime, priority: Priority) -> Tid {
    output(runtime.spawn(priority, async { kernel::tid() }))
}

fn sleeps(tid: Tid) -> bool {
    let status = fs::read_to_string(format!("/proc/self/task/{tid}/status")).unwrap();
    status.contains("State:\tS")
}

#[test]
fn timers_never_end_early() {
    in_each_lane(Duration::from_micros(500), |runtime, priority| {
        output(runtime.spawn(priority, async {
            for micros in (0..1500).step_by(50) {
                let due = Instant::now() + Duration::from_micros(micros);
                time::sleep_until(due).await;
                assert!(Instant::now() >= due);
            }
        }));
    });
}

#[test]
fn a_worker_spins_only_while_a_timer_is_within_the_margin() {
    in_each_lane(HOUR, |runtime, priority| {
        let tid = worker(runtime, priority);
        let _far = started(runtime, priority, time::sleep(2 * HOUR));
        until("it sleeps", || sleeps(tid));
        let near = started(runtime, priority, time::sleep(HOUR / 2));
        until("it spins", || (0..200).all(|_| !sleeps(tid)));
        near.abort();
        until("it sleeps again", || sleeps(tid));
    });
}

#[test]
fn a_worker_that_spins_takes_tasks_and_serves_descriptors() {
    in_each_lane(Duration::MAX, |runtime, priority| {
        let _near = started(runtime, priority, time::sleep(HOUR));
        let (reader, mut writer) = std::io::pipe().unwrap();
        let reader = Async::new(reader).unwrap();
        let reading = started(runtime, priority, async move { reader.readable().await });
        writer.write_all(&[1]).unwrap();
        output(reading).unwrap();
    });
}

#[test]
fn without_a_margin_a_worker_sleeps_until_its_timer() {
    in_each_lane(Duration::ZERO, |runtime, priority| {
        let tid = worker(runtime, priority);
        let _timer = started(runtime, priority, time::sleep(HOUR));
        until("it sleeps", || sleeps(tid));
    });
}
