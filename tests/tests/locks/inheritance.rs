//! An owner runs at the priority of its highest waiter, for exactly as long as that one waits.

use std::pin::pin;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use async_pi::{task, time};
use async_pi_tests::order::Gate;
use async_pi_tests::tasks::{
    Stall, contender, holding, mutex, normal, one_worker, opening, outcome, output,
};
use futures::future::{join, select};
use futures::{FutureExt, poll};

use crate::actor::{Actor, owner, waiter};

#[test]
fn an_owner_has_the_highest_of_its_base_and_its_waiters() {
    let lock = mutex();
    let (low, guard) = owner(3, lock);
    let mut waiters = Vec::new();
    for (level, expected) in [(1, 3), (5, 5), (9, 9), (7, 9)] {
        waiters.push(waiter(level, lock));
        assert_eq!(low.priority(), normal(expected));
    }
    let inside = low.step(|_| (task::base_priority(), task::priority()));
    assert_eq!(inside, (normal(3), normal(9)));
    drop(guard);
    assert_eq!(low.priority(), normal(3));
}

#[test]
fn releasing_one_of_two_locks_leaves_the_boost_of_the_other() {
    for (first, between) in [(0, 5), (1, 9)] {
        let (a, b, low) = (mutex(), mutex(), Actor::new(1));
        let mut guards = vec![low.hold(a), low.hold(b)];
        let _waiters = (waiter(9, a), waiter(5, b));
        assert_eq!(low.priority(), normal(9));
        drop(guards.remove(first));
        assert_eq!(low.priority(), normal(between));
        drop(guards);
        assert_eq!(low.priority(), normal(1));
    }
}

#[test]
fn a_cancelled_wait_takes_its_boost_back() {
    let lock = mutex();
    let (low, _guard) = owner(1, lock);
    let (five, nine) = (waiter(5, lock), waiter(9, lock));
    let _still_running = (five.actor.clone(), nine.actor.clone());
    drop(nine);
    assert_eq!(low.priority(), normal(5));
    drop(five);
    assert_eq!(low.priority(), normal(1));
}

#[test]
fn a_timeout_takes_its_boost_back_before_it_returns() {
    let (runtime, lock) = (one_worker(), mutex());
    let low = Arc::new(holding(
        &runtime,
        normal(1),
        lock,
        opening(&Gate::default()),
    ));
    let _five = contender(&runtime, normal(5), lock);
    output(runtime.spawn(normal(9), async move {
        let mut wait = Box::pin(lock.lock());
        assert!(poll!(&mut wait).is_pending());
        assert_eq!(low.priority(), normal(9));
        let mut timeout = pin!(time::timeout(Duration::from_millis(1), wait));
        assert!(timeout.as_mut().await.is_err());
        assert_eq!(low.priority(), normal(5));
    }));
}

#[test]
fn an_aborted_waiter_takes_its_boost_back() {
    let (runtime, lock) = (one_worker(), mutex());
    let (low, _guard) = owner(1, lock);
    let high = contender(&runtime, normal(9), lock);
    assert_eq!(low.priority(), normal(9));
    high.abort();
    assert!(outcome(high).unwrap_err().is_cancelled());
    assert_eq!(low.priority(), normal(1));
}

#[test]
fn set_priority_has_reached_the_end_of_a_chain_when_it_returns() {
    let (runtime, a, b) = (one_worker(), mutex(), mutex());
    let end = holding(&runtime, normal(1), a, opening(&Gate::default()));
    let middle = holding(&runtime, normal(2), b, a.lock().map(drop));
    let head = contender(&runtime, normal(3), b);
    // With its only worker stalled, the runtime cannot catch up afterwards.
    let _stall = Stall::new(&runtime, normal(0));
    for (level, expected) in [(9, 9), (4, 4), (0, 2), (7, 7)] {
        head.set_priority(normal(level));
        assert_eq!(head.priority(), normal(level));
        assert_eq!([middle.priority(), end.priority()], [normal(expected); 2]);
    }
    assert_eq!(end.base_priority(), normal(1));
}

#[test]
fn an_owner_that_changes_its_base_keeps_its_boost() {
    let lock = mutex();
    let (low, guard) = owner(7, lock);
    let _five = waiter(5, lock);
    low.set_priority(2);
    assert_eq!(low.priority(), normal(5));
    drop(guard);
    assert_eq!(low.priority(), normal(2));
}

#[test]
fn a_task_that_waits_for_several_locks_boosts_every_owner() {
    let (a, b) = (mutex(), mutex());
    let ((first, guard), (second, _guard)) = (owner(1, a), owner(2, b));
    let mut both = Actor::new(9).start(join(a.lock(), b.lock()));
    assert_eq!([first.priority(), second.priority()], [normal(9); 2]);
    drop(guard);
    both.assert_pending();
    assert_eq!(
        (first.priority(), second.priority()),
        (normal(1), normal(9))
    );
}

#[test]
fn the_losing_branch_of_a_select_stops_boosting_when_it_is_dropped() {
    let (a, b) = (mutex(), mutex());
    let ((_first, guard), (second, _guard)) = (owner(1, a), owner(2, b));
    let mut either = Actor::new(9).start(select(a.lock().boxed(), b.lock().boxed()));
    drop(guard);
    let both_branches = either.collect();
    assert_eq!(second.priority(), normal(9));
    drop(both_branches);
    assert_eq!(second.priority(), normal(2));
}

#[test]
fn a_boost_that_arrives_by_two_ways_stays_until_both_are_gone() {
    let (left, right, bottom) = (mutex(), mutex(), mutex());
    let (end, _guard) = owner(1, bottom);
    let sides = [owner(2, left), owner(3, right)];
    let _waits = sides.each_ref().map(|(side, _)| side.start(bottom.lock()));
    let top = Actor::new(9);
    let (by_left, by_right) = (top.start(left.lock()), top.start(right.lock()));
    drop(by_right);
    assert_eq!(end.priority(), normal(9));
    drop(by_left);
    assert_eq!(end.priority(), normal(3));
}

#[test]
fn a_boost_crosses_runtimes() {
    let (here, there, a, b) = (one_worker(), one_worker(), mutex(), mutex());
    let gate = Gate::default();
    let end = holding(&here, normal(1), a, opening(&gate));
    let middle = holding(&there, normal(2), b, a.lock().map(drop));
    let head = contender(&here, normal(9), b);
    assert_eq!([middle.priority(), end.priority()], [normal(9); 2]);
    gate.open();
    output(head);
}

#[test]
fn a_long_chain_is_walked_on_a_small_stack() {
    let walk = || {
        let first = mutex();
        let (end, _guard) = owner(1, first);
        let (mut last, mut links) = (first, Vec::new());
        for _ in 0..3000 {
            let next = mutex();
            let (link, guard) = owner(1, next);
            links.push((link.start(last.lock()), guard));
            last = next;
        }
        let head = waiter(9, last);
        assert_eq!(end.priority(), normal(9));
        drop(head);
        assert_eq!(end.priority(), normal(1));
        let cycle = end.run(last.lock_checked()).unwrap_err();
        assert_eq!(cycle.cycle().len(), links.len() + 1);
    };
    let small = thread::Builder::new().stack_size(96 * 1024);
    small.spawn(walk).unwrap().join().unwrap();
}
