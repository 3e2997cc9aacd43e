//! Sets of tasks.

use std::future::pending;
use std::time::Duration;

use async_pi::task::{self, AbortHandle, JoinSet};
use async_pi::{Handle, Priority, time};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::panics::assert_panics;
use async_pi_tests::tasks::{normal, one_worker, opening, output, started};
use futures::FutureExt;
use futures::StreamExt;
use futures::stream::FuturesUnordered;

#[test]
fn results_come_in_the_order_in_which_the_tasks_ended() {
    let (runtime, gates) = (one_worker(), [(); 3].map(|()| Gate::default()));
    let _entered = runtime.enter();
    let [first, second, third] = gates.clone();
    let mut set = JoinSet::new();
    let tasks = [
        set.spawn(normal(1), opening(&first).map(|()| 0)),
        set.spawn_blocking(normal(1), move || (second.block(), 1).1),
        set.spawn_pinned(normal(1), move || opening(&third).map(|()| 2)),
    ];
    assert!(set.try_join_next().is_none());
    assert!(set.join_next().now_or_never().is_none());
    for index in [2, 0, 1] {
        gates[index].open();
        until("the task ends", || tasks[index].is_finished());
    }
    assert_eq!(set.len(), 3);
    let next = set.try_join_next_with_id().unwrap().unwrap();
    assert_eq!(next, (tasks[2].id(), 2));
    assert_eq!(runtime.block_on(set.join_all()), [0, 1]);
}

#[test]
fn every_result_comes_once_while_tasks_come_and_go() {
    let mut outputs = async_pi::Runtime::new().unwrap().block_on(async {
        let mut set: JoinSet<u32> = (0..100).map(std::future::ready).collect();
        let mut outputs = Vec::new();
        for number in 100..5000 {
            set.spawn(normal(1), task::yield_now().map(move |()| number));
            outputs.push(set.join_next().await.unwrap().unwrap());
        }
        [outputs, set.join_all().await].concat()
    });
    outputs.sort_unstable();
    assert!(outputs.into_iter().eq(0..5000));
}

#[test]
fn a_task_that_was_aborted_or_dropped_with_its_runtime_is_joined_as_cancelled() {
    let (runtime, mut set) = (one_worker(), JoinSet::<()>::new());
    let [aborted, left] = [(); 2].map(|()| set.spawn_on(normal(1), pending(), runtime.handle()));
    aborted.abort();
    let error = runtime.block_on(set.join_next()).unwrap().unwrap_err();
    assert!(error.is_cancelled() && error.id() == aborted.id());
    drop(runtime);
    assert_eq!(set.try_join_next().unwrap().unwrap_err().id(), left.id());
    assert!(set.join_next().now_or_never().unwrap().is_none());
}

#[test]
fn a_drop_and_a_shutdown_abort_the_tasks_that_were_not_detached() {
    let (runtime, gate) = (one_worker(), Gate::default());
    let _entered = runtime.enter();
    let mut set = JoinSet::new();
    let detached = set.spawn(normal(1), opening(&gate));
    set.detach_all();
    let shut_down = set.spawn(normal(1), pending());
    runtime.block_on(set.shutdown());
    assert!(shut_down.is_finished() && set.is_empty());

    let dropped = set.spawn(normal(1), pending());
    drop(set);
    until("the task is aborted", || dropped.is_finished());
    assert!(!detached.is_finished());
    gate.open();
    until("the detached task ends", || detached.is_finished());
}

#[test]
fn join_all_passes_a_panic_on_and_aborts_the_rest() {
    let (runtime, mut set) = (one_worker(), JoinSet::new());
    let other = set.spawn_on(normal(1), pending::<()>(), runtime.handle());
    set.spawn_blocking_on(normal(1), || panic!("number 7"), runtime.handle());
    assert_panics(&["number 7"], || runtime.block_on(set.join_all()));
    until("the other is aborted", || other.is_finished());
}

#[test]
fn a_spawn_that_panicked_leaves_the_set_usable() {
    let (runtime, mut set) = (one_worker(), JoinSet::new());
    assert_panics(&["outside"], || set.spawn(normal(1), async { 1 }));
    set.spawn_on(normal(1), async { 2 }, runtime.handle());
    assert_eq!(runtime.block_on(set.join_all()), [2]);
}

/// A set of `count` tasks that never end, with one of them.
fn idle_set(count: usize, runtime: &Handle) -> (JoinSet<()>, AbortHandle) {
    let mut set = JoinSet::new();
    let tasks = (0..count).map(|_| set.spawn_on(normal(1), pending(), runtime));
    let last = tasks.reduce(|_, task| task).unwrap();
    (set, last)
}

fn priority_of(task: &AbortHandle, runtime: &Handle) -> Priority {
    runtime.snapshot().task(task.id()).unwrap().effective
}

#[test]
fn the_joiner_lends_to_every_task_until_it_waits_for_something_else() {
    for (count, in_a_combinator) in [(3, false), (3, true), (200, false), (200, true)] {
        let (runtime, gate, joined) = (one_worker(), Gate::default(), Gate::default());
        let (mut set, other) = idle_set(count, runtime.handle());
        let first = set.spawn_on(normal(1), opening(&gate), runtime.handle());
        let idle = opening(&joined);
        let joiner = started(&runtime, normal(9), async move {
            let next = match in_a_combinator {
                true => FuturesUnordered::from_iter([set.join_next()])
                    .next()
                    .await
                    .flatten(),
                false => set.join_next().await,
            };
            idle.await;
            next
        });
        let priority = |task| priority_of(task, runtime.handle());
        assert_eq!([priority(&first), priority(&other)], [normal(9); 2]);
        joiner.set_priority(normal(7));
        assert_eq!(priority(&other), normal(7));
        gate.open();
        joined.reached_by(1);
        until("the loan ends", || priority(&other) == normal(1));
        joined.open();
        output(joiner).unwrap().unwrap();
    }
}

#[test]
fn a_joiner_that_gives_up_takes_the_loan_back() {
    let runtime = one_worker();
    output(runtime.spawn(normal(9), async {
        for count in [3, 200] {
            let (mut set, task) = idle_set(count, &Handle::current());
            let priority = || priority_of(&task, &Handle::current());
            time::timeout(Duration::from_millis(1), set.join_next())
                .await
                .unwrap_err();
            assert_eq!(priority(), normal(1));

            let mut next = Box::pin(set.join_next());
            assert!(futures::poll!(&mut next).is_pending());
            assert_eq!(priority(), normal(9));
            drop(next);
            if count > 3 {
                task::yield_now().await;
            }
            assert_eq!(priority(), normal(1));
        }
    }));
}

#[test]
fn a_task_that_was_detached_borrows_no_more() {
    let runtime = one_worker();
    output(runtime.spawn(normal(9), async {
        let (mut set, detached) = idle_set(1, &Handle::current());
        let waits = std::future::poll_fn(|cx| set.poll_join_next(cx).is_pending().into());
        assert!(waits.await);
        let late = set.spawn(normal(1), pending());
        assert_eq!(priority_of(&late, &Handle::current()), normal(9));
        set.detach_all();
        assert_eq!(priority_of(&detached, &Handle::current()), normal(1));
    }));
}
