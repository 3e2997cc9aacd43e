//! Going past a limit gives a clear error or a counted fallback, and loses no task.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use async_pi::{JoinHandle, Lane, Priority, Runtime, task, time};
use async_pi_tests::order::{Gate, PATIENCE};
use async_pi_tests::realtime;
use futures::future::try_join_all;

use crate::scaled;

fn results<T>(runtime: &Runtime, tasks: Vec<JoinHandle<T>>) -> Vec<T> {
    let joined = runtime.block_on(time::timeout(PATIENCE, try_join_all(tasks)));
    joined.expect("no task is lost").unwrap()
}

#[test]
fn running_out_of_spares_is_counted_and_the_lane_goes_on() {
    const FALLS: usize = 50;
    let Some(_turn) = realtime::turn() else {
        return;
    };
    let high = Priority::realtime(30);
    let builder = Runtime::builder()
        .spare_threads(0)
        .lane(Lane::new(high).workers(1));
    let (runtime, gate) = (builder.build().unwrap(), Gate::default());
    let fall = |index| {
        let gate = gate.clone();
        runtime.spawn(high, async move {
            task::set_priority(Priority::MIN);
            gate.block();
            index
        })
    };
    let tasks = (0..FALLS).map(fall).collect();
    // Each keeps the thread on which it fell, so the next can only have begun on a new one.
    gate.reached_by(FALLS);
    assert_eq!(runtime.counters()[0].spare_shortages, FALLS as u64);
    gate.open();
    assert_eq!(results(&runtime, tasks), Vec::from_iter(0..FALLS));
}

#[test]
fn closures_beyond_the_limit_on_blocking_threads_wait_their_turn() {
    const LIMIT: usize = 4;
    let runtime = Runtime::builder()
        .max_blocking_threads(LIMIT)
        .build()
        .unwrap();
    let (gate, running) = (Gate::default(), Arc::new(AtomicUsize::new(0)));
    let spawn = |_| {
        let (gate, running) = (gate.clone(), running.clone());
        runtime.spawn_blocking(Priority::MIN, move || {
            running.fetch_add(1, SeqCst);
            gate.block();
            running.fetch_sub(1, SeqCst)
        })
    };
    let tasks = (0..scaled(10_000)).map(spawn).collect();
    gate.reached_by(LIMIT);
    gate.open();
    assert_eq!(results(&runtime, tasks).into_iter().max(), Some(LIMIT));
}

#[test]
fn a_thread_that_the_system_refuses_fails_the_build_with_a_reason() {
    // No address space has room for this stack.
    let error = Runtime::builder()
        .stack_size(usize::MAX / 4)
        .build()
        .unwrap_err();
    assert!(
        error.to_string().starts_with("cannot start a thread"),
        "{error}"
    );
}

#[test]
fn a_closure_that_waits_for_a_thread_can_be_aborted_at_once() {
    let runtime = Runtime::builder().max_blocking_threads(1).build().unwrap();
    let gate = Gate::default();
    let stuck = gate.clone();
    let running = runtime.spawn_blocking(Priority::MIN, move || stuck.block());
    let queued = runtime.spawn_blocking(Priority::MIN, || ());
    queued.abort();
    assert!(queued.is_finished() && !running.is_finished());
    gate.open();
    assert!(runtime.block_on(queued).unwrap_err().is_cancelled());
}
