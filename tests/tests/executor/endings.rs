//! Aborts, panics, detached tasks, and the end of the runtime.

use std::future::{pending, poll_fn};
use std::sync::mpsc;
use std::task::Poll;
use std::time::Duration;
use std::{panic, thread};

use async_pi::sync::AsyncPiCondvar;
use async_pi::{Handle, Runtime, task, time};
use async_pi_tests::order::{Gate, Log, until};
use async_pi_tests::panics::{assert_mentions, assert_panics};
use async_pi_tests::tasks::{
    Stall, build, holding, leaked, mutex, normal, one_worker, opening, outcome, output, realtime,
    started,
};
use futures::FutureExt;

/// Calls its closure when it is dropped.
struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// A value that logs `name` when it is dropped.
fn tracer(log: &Log<&'static str>, name: &'static str) -> impl Send + use<> {
    let log = log.clone();
    OnDrop(move || log.push(name))
}

/// `future`, which owns `value` from before its first poll.
async fn owning<F: Future>(_value: impl Send, future: F) -> F::Output {
    future.await
}

#[test]
fn an_aborted_task_has_been_dropped_when_it_is_reported_cancelled() {
    let (runtime, log) = (one_worker(), Log::default());
    let task = started(
        &runtime,
        normal(1),
        owning(tracer(&log, "future"), pending::<()>()),
    );
    assert!(!task.is_finished());
    task.abort();
    task.abort();
    let error = outcome(task).unwrap_err();
    assert!(error.is_cancelled() && !error.is_panic());
    assert_mentions(error, &["cancelled"]);
    assert_eq!(log.events(), ["future"]);
}

#[test]
fn a_task_that_is_aborted_while_queued_is_never_polled() {
    let runtime = one_worker();
    let stall = Stall::new(&runtime, normal(0));
    let task = runtime.spawn(normal(1), async { panic!("it was polled") });
    task.abort();
    drop(stall);
    assert!(outcome(task).unwrap_err().is_cancelled());
}

#[test]
fn an_abort_in_mid_poll_takes_effect_at_the_next_await() {
    let (runtime, gate, log) = (one_worker(), Gate::default(), Log::default());
    let (blocked, events) = (gate.clone(), log.clone());
    let task = runtime.spawn(normal(1), async move {
        blocked.block();
        events.push("before");
        task::yield_now().await;
        events.push("after");
    });
    gate.reached_by(1);
    task.abort();
    gate.open();
    assert!(outcome(task).unwrap_err().is_cancelled());
    assert_eq!(log.events(), ["before"]);
}

#[test]
fn an_abort_is_too_late_for_a_finished_task_and_a_closure_that_has_begun() {
    let (runtime, gate) = (one_worker(), Gate::default());
    let finished = runtime.spawn(normal(1), async { 1 });
    until("it ends", || finished.is_finished());
    let blocked = gate.clone();
    let begun = runtime.spawn_blocking(normal(1), move || (blocked.block(), 2).1);
    gate.reached_by(1);
    finished.abort();
    begun.abort();
    gate.open();
    assert_eq!([finished, begun].map(output), [1, 2]);
}

#[test]
fn a_detached_task_runs_on_and_its_output_is_dropped() {
    let (runtime, gate, log) = (one_worker(), Gate::default(), Log::default());
    let result = tracer(&log, "output");
    drop(started(
        &runtime,
        normal(1),
        opening(&gate).map(|()| result),
    ));
    assert!(log.events().is_empty());
    gate.open();
    until("the output is dropped", || log.events() == ["output"]);
}

#[test]
fn a_panic_ends_its_task_only_and_reaches_the_joiner() {
    let runtime = one_worker();
    let tasks = [
        runtime.spawn(normal(1), async { panic!("number {}", 7) }),
        runtime.spawn(realtime(10), async { panic!("number 7") }),
        runtime.spawn_blocking(normal(1), || panic!("number 7")),
    ];
    for task in tasks {
        let error = outcome(task).unwrap_err();
        assert!(error.is_panic() && !error.is_cancelled());
        assert_mentions(&error, &["panicked", "number 7"]);
        assert_panics(&["number 7"], || panic::resume_unwind(error.into_panic()));
    }
    for priority in [normal(1), realtime(10)] {
        assert_eq!(output(runtime.spawn(priority, async { 1 })), 1);
    }
}

#[test]
fn a_panic_in_a_destructor_spares_the_worker_and_the_shutdown() {
    let runtime = one_worker();
    let bomb = || OnDrop(|| panic!("in a destructor"));
    let aborted = runtime.spawn(normal(1), owning(bomb(), pending::<()>()));
    aborted.abort();
    assert_mentions(outcome(aborted).unwrap_err(), &["in a destructor"]);

    let stall = Stall::new(&runtime, normal(0));
    drop(runtime.spawn(normal(1), std::future::ready(bomb())));
    drop(stall);
    let left = started(&runtime, normal(0), owning(bomb(), pending::<()>()));
    drop(runtime);
    assert!(outcome(left).unwrap_err().is_panic());
}

#[test]
fn a_panic_whose_payload_panics_in_turn_spares_the_worker() {
    let runtime = one_worker();
    let bomb = || OnDrop(|| panic::panic_any(OnDrop(|| panic!("in a payload"))));
    let stall = Stall::new(&runtime, normal(1));
    drop(runtime.spawn(normal(1), async move { bomb() }));
    let held = bomb();
    let twice = runtime.spawn(
        normal(1),
        poll_fn(move |_| -> Poll<()> {
            let _held = &held;
            panic!("first")
        }),
    );
    drop(stall);
    assert_mentions(outcome(twice).unwrap_err(), &["first"]);
    assert_eq!(output(runtime.spawn(normal(1), async { 7 })), 7);
}

#[test]
fn a_panic_in_block_on_reaches_the_caller_and_leaves_the_runtime_usable() {
    let runtime = one_worker();
    assert_panics(&["inside"], || runtime.block_on(async { panic!("inside") }));
    assert!(Handle::try_current().is_none());
    assert_eq!(
        runtime
            .block_on(runtime.spawn(normal(1), async { 1 }))
            .unwrap(),
        1
    );
}

#[test]
fn dropping_the_runtime_drops_each_task_once_whatever_it_waits_for() {
    let (runtime, log, held, free) = (one_worker(), Log::default(), mutex(), mutex());
    let condvar: &AsyncPiCondvar = leaked();
    let child = runtime.spawn(normal(1), pending::<()>());
    let yielder = async {
        loop {
            task::yield_now().await;
        }
    };
    let waits = [
        (
            "condvar",
            free.lock()
                .then(|guard| condvar.wait(guard))
                .map(drop)
                .boxed(),
        ),
        ("join", child.map(drop).boxed()),
        ("lock", held.lock().then(|_| pending()).boxed()),
        ("nothing", pending().boxed()),
        ("timer", time::sleep(Duration::MAX).boxed()),
        ("yield", yielder.boxed()),
    ];
    let names = waits.each_ref().map(|(name, _)| *name);
    holding(&runtime, realtime(10), held, pending::<()>());
    let tasks =
        waits.map(|(name, wait)| started(&runtime, normal(1), owning(tracer(&log, name), wait)));
    drop(runtime);

    let mut dropped = log.events();
    dropped.sort_unstable();
    assert_eq!(dropped, names);
    assert!(tasks.iter().all(|task| task.is_finished()));
    assert!(held.try_lock().is_ok() && free.try_lock().is_ok() && !condvar.notify_one());
}

#[test]
fn dropping_the_runtime_waits_for_a_poll_and_cancels_what_is_queued() {
    let (runtime, log) = (one_worker(), Log::default());
    let stall = Stall::new(&runtime, normal(0));
    let queued = runtime.spawn(normal(1), async { panic!("it was polled") });
    thread::scope(|scope| {
        scope.spawn(|| {
            drop(runtime);
            log.push(stall.task.is_finished());
        });
        assert!(outcome(queued).unwrap_err().is_cancelled());
        stall.release();
    });
    assert_eq!(log.events(), [true]);
}

#[test]
fn a_closure_that_waits_for_a_tasks_lock_does_not_hang_the_shutdown() {
    let (runtime, lock) = (build(Runtime::builder().max_blocking_threads(1)), mutex());
    let owner = holding(&runtime, normal(1), lock, pending::<()>());
    let waiting = runtime.spawn_blocking(normal(5), || drop(lock.blocking_lock()));
    until("the closure waits", || owner.priority() == normal(5));
    let queued = runtime.spawn_blocking(normal(5), || ());
    drop(runtime);
    output(waiting);
    assert!(queued.is_finished());
}

#[test]
fn a_task_spawned_during_or_after_the_shutdown_is_cancelled() {
    let (runtime, (sender, children)) = (one_worker(), mpsc::channel());
    let handle = runtime.handle().clone();
    let spawner = OnDrop(move || sender.send(task::spawn(normal(1), async {})).unwrap());
    started(&runtime, normal(1), owning(spawner, pending::<()>()));
    drop(runtime);
    let late = [
        children.recv().unwrap(),
        handle.spawn(realtime(10), async {}),
        handle.spawn_blocking(normal(1), || ()),
    ];
    for task in late {
        assert!(outcome(task).unwrap_err().is_cancelled());
    }
}

#[test]
fn a_task_can_drop_its_own_runtime() {
    let runtime = build(Runtime::builder().workers(2));
    let (handle, other) = (
        runtime.handle().clone(),
        runtime.spawn(normal(1), pending::<()>()),
    );
    output(handle.spawn(normal(1), async { drop(runtime) }));
    assert!(outcome(other).unwrap_err().is_cancelled());
}

#[test]
fn the_end_of_one_runtime_wakes_a_joiner_in_another() {
    let (ending, staying) = (one_worker(), one_worker());
    let joiner = started(
        &staying,
        normal(9),
        ending.spawn(normal(1), pending::<()>()),
    );
    drop(ending);
    assert!(output(joiner).unwrap_err().is_cancelled());
}
