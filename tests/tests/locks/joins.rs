//! A task owns its result, so whoever awaits it lends it priority.

use std::future::pending;
use std::time::Duration;

use async_pi::{task, time};
use async_pi_tests::order::{Gate, Log, until};
use async_pi_tests::tasks::{
    Stall, build, contender, holding, mutex, normal, one_worker, opening, output, started,
};
use futures::FutureExt;
use futures::future::join;
use futures::stream::{FuturesUnordered, StreamExt};

use crate::actor::{Actor, owner, waiter};

#[test]
fn awaiting_a_task_boosts_it_and_what_it_waits_for() {
    let (runtime, lock) = (one_worker(), mutex());
    let (end, _guard) = owner(1, lock);
    let child = contender(&runtime, normal(2), lock);
    assert_eq!(end.priority(), normal(2));
    let parent = Actor::new(9);
    let wait = parent.start(child);
    assert_eq!(end.priority(), normal(9));
    parent.set_priority(5);
    assert_eq!(end.priority(), normal(5));
    drop(wait);
    assert_eq!(end.priority(), normal(2));
}

#[test]
fn awaiting_without_lending_boosts_nobody_and_still_gets_the_result() {
    let (runtime, gate) = (one_worker(), Gate::default());
    let opened = opening(&gate);
    let child = runtime.spawn(normal(2), async {
        opened.await;
        task::priority()
    });
    let parent = started(&runtime, normal(9), child.without_lending());
    gate.open();
    assert_eq!(output(parent).unwrap(), normal(2));
}

#[test]
fn a_handle_stops_lending_when_told_to() {
    let runtime = one_worker();
    let mut child = runtime.spawn(normal(2), pending::<()>());
    let parent = Actor::new(9);
    let child = parent.step(move |cx| {
        assert!(child.poll_unpin(cx).is_pending());
        child
    });
    assert_eq!(child.priority(), normal(9));
    assert_eq!(child.without_lending().priority(), normal(2));
}

#[test]
fn an_awaited_task_overtakes_those_that_were_above_it() {
    let (runtime, log) = (one_worker(), Log::default());
    let stall = Stall::new(&runtime, normal(0));
    let [child, medium] = [1, 5].map(|level| {
        let log = log.clone();
        runtime.spawn(normal(level), async move { log.push(level) })
    });
    let _parent = Actor::new(9).start(child);
    drop(stall);
    output(medium);
    assert_eq!(log.events(), [1, 5]);
}

#[test]
fn a_boost_passes_through_locks_and_joins_in_turn_across_runtimes() {
    let (here, there, a, b) = (one_worker(), one_worker(), mutex(), mutex());
    let (end, guard) = owner(1, a);
    let grandchild = contender(&here, normal(1), a);
    let child = started(&there, normal(1), grandchild);
    let parent = holding(&here, normal(1), b, child);
    let mut head = waiter(9, b);
    assert_eq!(end.priority(), normal(9));
    drop(guard);
    output(parent).unwrap().unwrap();
    drop(head.collect());
}

#[test]
fn a_task_that_awaits_a_lock_and_a_task_boosts_both() {
    let (runtime, a, b) = (one_worker(), mutex(), mutex());
    let ((first, _a), (second, _b)) = (owner(1, a), owner(1, b));
    let both = Actor::new(9).start(join(a.lock(), contender(&runtime, normal(1), b)));
    assert_eq!([first.priority(), second.priority()], [normal(9); 2]);
    drop(both);
    assert_eq!([first.priority(), second.priority()], [normal(1); 2]);
}

#[test]
fn a_handle_that_changes_hands_lends_the_priority_of_its_new_holder() {
    let (runtime, lock) = (one_worker(), mutex());
    let (end, _guard) = owner(1, lock);
    let mut wait = Actor::new(9).start(contender(&runtime, normal(1), lock));
    let _first = std::mem::replace(&mut wait.actor, Actor::new(4));
    wait.assert_pending();
    assert_eq!(end.priority(), normal(4));
}

#[test]
fn a_blocking_closure_lends_its_priority_and_passes_its_boosts_on() {
    let (runtime, lock) = (one_worker(), mutex());
    let (end, guard) = owner(1, lock);
    let closure = runtime.spawn_blocking(normal(5), || drop(lock.blocking_lock()));
    until("the closure waits", || end.priority() == normal(5));
    let parent = started(&runtime, normal(9), closure);
    assert_eq!(end.priority(), normal(9));
    drop(guard);
    output(parent).unwrap();
}

#[test]
fn blocking_closures_beyond_the_limit_start_by_effective_priority() {
    let runtime = build(async_pi::Runtime::builder().max_blocking_threads(1));
    let (gate, log) = (Gate::default(), Log::default());
    let blocked = gate.clone();
    runtime.spawn_blocking(normal(0), move || blocked.block());
    gate.reached_by(1);
    let [awaited, lowest, _highest] = [1, 3, 5].map(|level| {
        let log = log.clone();
        runtime.spawn_blocking(normal(level), move || log.push(level))
    });
    let _parent = Actor::new(9).start(awaited);
    gate.open();
    output(lowest);
    assert_eq!(log.events(), [1, 5, 3]);
}

#[test]
fn a_borrowed_handle_stops_lending_as_soon_as_its_timeout_elapses() {
    let runtime = one_worker();
    let mut child = runtime.spawn(normal(1), pending::<()>());
    let priorities = output(runtime.spawn(normal(9), async move {
        let short = Duration::from_millis(1);
        assert!(time::timeout(short, &mut child).await.is_err());
        let after_own_waker = child.priority();
        let mut combinator = FuturesUnordered::from_iter([time::timeout(short, &mut child)]);
        assert!(combinator.next().await.unwrap().is_err());
        drop(combinator);
        [after_own_waker, child.priority()]
    }));
    assert_eq!(priorities, [normal(1); 2]);
}

#[test]
fn a_timeout_ends_no_loan_of_a_branch_beside_it() {
    let runtime = one_worker();
    let mut child = runtime.spawn(normal(1), pending::<()>());
    let priority = output(runtime.spawn(normal(9), async move {
        assert!(futures::poll!(&mut child).is_pending());
        assert!(
            time::timeout(Duration::ZERO, pending::<()>())
                .await
                .is_err()
        );
        child.priority()
    }));
    assert_eq!(priority, normal(9));
}

#[test]
fn a_borrowed_handle_lends_until_a_poll_ends_without_it_and_again_when_it_is_awaited() {
    let (runtime, end) = (one_worker(), Gate::default());
    let opened = opening(&end);
    let mut child = runtime.spawn(normal(1), async {
        opened.await;
        task::priority()
    });
    let priorities = output(runtime.spawn(normal(9), async move {
        assert!(futures::poll!(&mut child).is_pending());
        task::yield_now().await;
        let after_renewing_poll = child.priority();
        task::yield_now().await;
        let after_next_poll = child.priority();
        end.open();
        [after_renewing_poll, after_next_poll, child.await.unwrap()]
    }));
    assert_eq!(priorities, [normal(9), normal(1), normal(9)]);
}
