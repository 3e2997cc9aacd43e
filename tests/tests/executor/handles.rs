//! Ids, abort handles, entering a runtime, and leaving one behind.

use std::future::pending;
use std::time::Duration;

use async_pi::{Handle, Runtime, task};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::panics::{assert_mentions, assert_panics};
use async_pi_tests::tasks::{Stall, build, normal, one_worker, outcome, output, started};

fn workers_here() -> usize {
    Handle::current().counters()[0].workers
}

#[test]
fn a_task_has_one_id_in_itself_its_handles_and_its_error() {
    let runtime = one_worker();
    let tasks = [
        runtime.spawn(normal(1), async { task::id() }),
        runtime.spawn_blocking(normal(1), task::id),
        runtime.spawn_pinned(normal(1), || async { task::id() }),
    ];
    for task in tasks {
        assert_eq!([task.id(), task.abort_handle().id()], [output(task); 2]);
    }
    let failing = runtime.spawn(normal(1), async { panic!("number 7") });
    let (id, error) = (failing.id(), outcome(failing).unwrap_err());
    assert_eq!(error.id(), id);
    assert_mentions(error, &[&format!("task {id} panicked"), "number 7"]);
    assert_eq!(runtime.block_on(async { task::try_id() }), None);
    assert_panics(&["task::id", "outside a task"], task::id);
}

#[test]
fn an_abort_handle_outlives_the_join_handle() {
    let runtime = one_worker();
    let abort = started(&runtime, normal(1), pending::<()>()).abort_handle();
    assert!(!abort.is_finished());
    abort.clone().abort();
    until("the task ends", || abort.is_finished());

    let task = runtime.spawn(normal(1), async {});
    let abort = task.abort_handle();
    until("the task ends", || task.is_finished());
    drop(task);
    assert!(abort.is_finished());
}

#[test]
fn the_runtime_that_was_entered_last_is_the_current_one() {
    let (one, two) = (one_worker(), build(Runtime::builder().workers(2)));
    let outer = one.enter();
    assert_eq!(output(task::spawn(normal(1), async { workers_here() })), 1);
    two.block_on(async {
        assert_eq!(workers_here(), 2);
        let inner = one.enter();
        assert_eq!(workers_here(), 1);
        drop(inner);
        assert_eq!(workers_here(), 2);
    });
    assert_eq!(workers_here(), 1);
    drop(outer);
    assert!(Handle::try_current().is_none());
}

#[test]
fn another_executor_can_sleep_in_a_runtime_that_its_thread_is_in() {
    let runtime = one_worker();
    let sleep = || futures::executor::block_on(async_pi::time::sleep(Duration::from_millis(1)));
    runtime.block_on(async { task::block_in_place(sleep) });
    let _entered = runtime.enter();
    sleep();
}

#[test]
fn guards_dropped_out_of_order_panic_and_leave_the_thread_outside() {
    let runtime = one_worker();
    let guards = [runtime.enter(), runtime.enter()];
    assert_panics(&["out of order"], || drop(guards));
    assert!(Handle::try_current().is_none());
}

#[test]
fn a_closure_that_can_never_run_is_an_error() {
    let runtime = one_worker();
    let handle = runtime.handle().clone();
    assert_eq!(
        output(handle.try_spawn_blocking(normal(1), || 4).unwrap()),
        4
    );
    drop(runtime);
    let error = handle.try_spawn_blocking(normal(1), || 4).unwrap_err();
    assert_mentions(error, &["shut down"]);
}

#[test]
fn a_shutdown_with_a_limit_leaves_busy_threads_to_finish() {
    let timed = |runtime: Runtime| runtime.shutdown_timeout(Duration::from_millis(5));
    for shut_down in [timed, Runtime::shutdown_background] {
        let (runtime, gate) = (one_worker(), Gate::default());
        let idle = started(&runtime, normal(1), pending::<()>());
        let stall = Stall::new(&runtime, normal(1));
        let closure = runtime.spawn_blocking(normal(1), {
            let gate = gate.clone();
            move || gate.block()
        });
        gate.reached_by(1);
        shut_down(runtime);
        assert!(idle.is_finished() && !closure.is_finished() && !stall.task.is_finished());
        gate.open();
        stall.release();
        output(closure);
        until("the poll ends", || stall.task.is_finished());
    }
}

#[test]
fn a_shutdown_with_a_limit_waits_for_what_ends_within_it() {
    for limit in [Duration::from_secs(3600), Duration::MAX] {
        let runtime = one_worker();
        let (sender, receiver) = futures::channel::oneshot::channel::<()>();
        let begun = Gate::default();
        let closure = runtime.spawn_blocking(normal(1), {
            let begun = begun.clone();
            move || (begun.open(), futures::executor::block_on(receiver))
        });
        runtime.spawn(
            normal(1),
            async move { (pending::<()>().await, drop(sender)) },
        );
        begun.block();
        runtime.shutdown_timeout(limit);
        assert!(closure.is_finished());
    }
}
