//! Misuse gets a message that names the cause.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use async_pi::sync::AsyncPiMutex;
use async_pi::{Builder, Handle, Lane, Realtime, Runtime, task, time};
use async_pi_tests::panics::{assert_mentions, assert_panics};
use async_pi_tests::tasks::{mutex, normal, one_worker, output, realtime};
use futures::FutureExt;

#[track_caller]
fn assert_invalid(builder: Builder, phrases: &[&str]) {
    let error = builder.build().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    assert_mentions(error, phrases);
}

fn with_lane(lane: Lane) -> Builder {
    Runtime::builder().lane(lane)
}

#[test]
fn a_count_out_of_range_is_named() {
    let builder = Runtime::builder;
    assert_invalid(builder().workers(0), &["workers is 0", "at least 1"]);
    assert_invalid(builder().workers(usize::MAX), &["workers", "at most"]);
    assert_invalid(
        with_lane(Lane::new(realtime(80)).workers(0)),
        &["workers", "realtime:80"],
    );
    assert_invalid(builder().spare_threads(usize::MAX), &["spare threads"]);
    assert_invalid(builder().max_blocking_threads(0), &["blocking threads"]);
    assert_invalid(builder().reserve(usize::MAX), &["reserve"]);
}

#[test]
fn a_cpu_that_is_not_there_is_named() {
    for cpu in [1023, 100_000, usize::MAX] {
        let phrases = [&format!("CPU {cpu} is not there"), "choose from"];
        assert_invalid(Runtime::builder().cpus([cpu]), &phrases);
        assert_invalid(with_lane(Lane::new(realtime(80)).cpus([cpu])), &phrases);
    }
    assert_invalid(Runtime::builder().cpus([]), &["CPUs is empty"]);
}

#[test]
fn a_lane_cannot_be_named_twice() {
    let lane = Lane::new(realtime(80));
    assert_invalid(
        with_lane(lane.clone()).lane(lane),
        &["realtime:80", "twice"],
    );
}

#[test]
fn requiring_real_time_needs_a_lane_to_check() {
    assert_invalid(
        Runtime::builder().realtime(Realtime::Required),
        &["Required", "Builder::lane"],
    );
}

#[test]
fn calls_that_need_a_runtime_say_so() {
    let outside = "outside an async-pi runtime";
    assert_panics(&["spawn", outside], || async_pi::spawn(normal(1), async {}));
    assert_panics(&["spawn", outside], || {
        task::spawn_blocking(normal(1), || ())
    });
    assert_panics(&["Handle::current", outside], Handle::current);
    assert_panics(&["set_priority", "outside a task"], || {
        task::set_priority(normal(1))
    });
    for duration in [Duration::ZERO, Duration::MAX] {
        let sleep = time::sleep(duration);
        assert_panics(&["sleep", outside], || sleep.now_or_never());
    }
}

#[test]
fn calls_that_block_are_refused_in_a_task_and_in_block_on() {
    let (runtime, lock) = (one_worker(), mutex());
    let misuse = move || async move {
        let (inside, shared) = ("inside a task", Arc::new(AsyncPiMutex::new(())));
        assert_panics(&["`block_on` was", inside], || {
            Handle::current().block_on(async {})
        });
        assert_panics(&["`blocking_lock`", inside, ".await"], || {
            lock.blocking_lock()
        });
        assert_panics(&["`blocking_lock_owned`", inside], || {
            shared.blocking_lock_owned()
        });
        assert_panics(&["`blocking_lock_timeout`", inside], || {
            lock.blocking_lock_timeout(Duration::ZERO)
        });
        assert!(lock.try_lock().is_ok());
    };
    output(runtime.spawn(normal(1), misuse()));
    runtime.block_on(misuse());
}

#[test]
fn calls_that_block_are_allowed_in_a_blocking_closure() {
    let lock = mutex();
    let priority = output(one_worker().spawn_blocking(normal(4), || {
        let _guard = lock.blocking_lock();
        let sleep = time::sleep(Duration::from_millis(1));
        Handle::current().block_on(sleep.map(|()| task::priority()))
    }));
    assert_eq!(priority, normal(4));
}

#[test]
fn an_interval_needs_a_period() {
    assert_panics(&["period", "zero"], || time::interval(Duration::ZERO));
}

#[test]
fn a_join_handle_gives_its_result_once() {
    let runtime = one_worker();
    let mut task = runtime.spawn(normal(1), async {});
    runtime.block_on(&mut task).unwrap();
    assert_panics(&["JoinHandle", "after"], || task.now_or_never());
}

#[test]
fn building_a_runtime_inside_block_on_loses_no_wake() {
    let built = async_pi_tests::background::finishes(|| {
        let build = async { Runtime::new().is_ok() };
        Runtime::new()
            .unwrap()
            .block_on(async { futures::join!(async_pi::task::yield_now(), build).1 })
    });
    assert!(built);
}
