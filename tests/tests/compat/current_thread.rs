//! The order of events that programs for a current-thread runtime count on.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use async_pi::compat as tokio;
use async_pi_tests::background::finishes;
use async_pi_tests::order::{Gate, Log};
use async_pi_tests::panics::assert_panics;
use async_pi_tests::tasks::{output, realtime};
use tokio::runtime::{Builder, Runtime};
use tokio::task;

fn runtime() -> Runtime {
    Builder::new_current_thread().build().unwrap()
}

#[tokio::test]
async fn the_ready_tasks_run_when_the_caller_yields_and_not_before() {
    for _ in 0..200 {
        let log = Log::default();
        for name in ["first", "second"] {
            let log = log.clone();
            tokio::spawn(async move { log.push(name) });
        }
        thread::yield_now();
        log.push("spawned");
        task::yield_now().await;
        assert_eq!(log.events(), ["spawned", "first", "second"]);
    }
}

#[tokio::test]
async fn a_task_that_is_aborted_at_once_never_runs() {
    for _ in 0..200 {
        let task = tokio::spawn(async {});
        thread::yield_now();
        task.abort();
        assert!(task.await.unwrap_err().is_cancelled());
    }
}

#[tokio::test]
async fn the_caller_and_the_tasks_never_overlap() {
    async fn take_turns(inside: Arc<AtomicUsize>) {
        for _ in 0..500 {
            assert_eq!(inside.fetch_add(1, SeqCst), 0);
            thread::yield_now();
            inside.fetch_sub(1, SeqCst);
            task::yield_now().await;
        }
    }
    let inside = Arc::<AtomicUsize>::default();
    let other = tokio::spawn(take_turns(inside.clone()));
    take_turns(inside).await;
    other.await.unwrap();
}

#[test]
fn tasks_stand_still_outside_block_on_and_are_dropped_with_the_runtime() {
    let (runtime, log) = (runtime(), Log::default());
    let spawn = |name| {
        let log = log.clone();
        runtime.spawn(async move { log.push(name) })
    };
    spawn("awaited");
    runtime.block_on(async { log.push("caller") });
    runtime.block_on(task::yield_now());
    let never = spawn("never");
    drop(runtime);
    assert_eq!(log.events(), ["caller", "awaited"]);
    assert!(
        futures::executor::block_on(never)
            .unwrap_err()
            .is_cancelled()
    );
}

#[test]
fn a_realtime_task_takes_no_turns() {
    runtime().block_on(async { assert_eq!(output(async_pi::spawn(realtime(10), async { 1 })), 1) });
}

#[test]
fn a_second_caller_runs_beside_the_first_and_goes_on_after_it() {
    finishes(|| {
        let (runtime, gate) = (runtime(), Gate::default());
        thread::scope(|scope| {
            let second = runtime.block_on(async {
                let second = scope.spawn(|| {
                    runtime.block_on(async {
                        gate.pass().await;
                        tokio::spawn(async { 2 }).await
                    })
                });
                gate.reached_by(1);
                second
            });
            gate.open();
            assert_eq!(second.join().unwrap().unwrap(), 2);
        });
        assert_eq!(runtime.block_on(runtime.spawn(async { 3 })).unwrap(), 3);
    });
}

#[test]
fn blocking_in_place_is_refused_and_the_runtime_survives_it() {
    let runtime = runtime();
    assert_panics(&["current-thread", "spawn_blocking"], || {
        runtime.block_on(async { task::block_in_place(|| {}) });
    });
    let in_task = runtime.spawn(async { task::block_in_place(|| {}) });
    assert!(runtime.block_on(in_task).unwrap_err().is_panic());
    let without_a_turn = async { task::block_in_place(|| 2) };
    assert_eq!(runtime.handle().block_on(without_a_turn), 2);
    let on_own_thread = runtime.spawn_blocking(|| task::block_in_place(|| 1));
    assert_eq!(runtime.block_on(on_own_thread).unwrap(), 1);
}
