//! Who gets a mutex next: the line, the pending owner, stealing, and grants that lapse.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use async_pi::{task, time};
use async_pi_tests::order::Log;
use async_pi_tests::tasks::{Mutex, Stall, leaked, mutex, normal, one_worker, output, started};
use futures::stream::{FuturesUnordered, StreamExt};
use futures::{FutureExt, join, poll, select_biased};

use crate::actor::{Actor, owner, serve, waiter};

#[test]
fn waiters_are_served_by_priority_and_equals_in_order_of_arrival() {
    let lock = mutex();
    let (_, guard) = owner(1, lock);
    let mut waiters = [3, 9, 3, 5, 9, 0, 5].map(|level| waiter(level, lock));
    // A poll for no reason must not cost a place.
    waiters[1].assert_pending();
    drop(guard);
    assert_eq!(serve(&mut waiters), [1, 4, 3, 6, 0, 2, 5]);
}

#[test]
fn a_waiter_moves_in_line_when_its_priority_changes() {
    let (lock, other) = (mutex(), mutex());
    let (_, guard) = owner(1, lock);
    let mut waiters = [8, 5, 3, 2].map(|level| waiter(level, lock));
    waiters[0].actor.set_priority(1);
    waiters[2].actor.set_priority(6);
    let _other = waiters[3].actor.hold(other);
    let _booster = waiter(9, other);
    drop(guard);
    assert_eq!(serve(&mut waiters), [3, 2, 1, 0]);
}

#[test]
fn the_pending_owner_inherits_from_the_line_before_it_runs() {
    let lock = mutex();
    let (old, guard) = owner(1, lock);
    let (first, second) = (waiter(5, lock), waiter(3, lock));
    drop(guard);
    assert!(first.is_woken() && !second.is_woken());
    second.actor.set_priority(9);
    assert_eq!(old.priority(), normal(1));
    assert_eq!(first.actor.priority(), normal(9));
}

#[test]
fn only_a_strictly_higher_task_steals_from_the_pending_owner() {
    for (level, steals) in [(4, false), (5, false), (6, true)] {
        let lock = mutex();
        let (_, guard) = owner(1, lock);
        let _pending = waiter(5, lock);
        drop(guard);
        let thief = Actor::new(level);
        assert_eq!(thief.step(|_| lock.try_lock().is_ok()), steals);
        assert_eq!(thief.step(|_| lock.lock().now_or_never().is_some()), steals);
    }
}

#[test]
fn a_waiter_that_is_robbed_stays_first_in_line() {
    let lock = mutex();
    let (high, mut guard) = owner(9, lock);
    let mut waiters = [5, 5].map(|level| waiter(level, lock));
    for _ in 0..3 {
        drop(guard);
        guard = high.hold(lock);
        waiters[0].assert_pending();
    }
    high.set_priority(1);
    assert_eq!(high.priority(), normal(5));
    drop(guard);
    assert_eq!(serve(&mut waiters), [0, 1]);
}

#[test]
fn equals_that_relock_in_a_loop_take_turns() {
    let (runtime, lock, log) = (one_worker(), mutex(), Log::default());
    let (_, guard) = owner(1, lock);
    let tasks = ['a', 'b'].map(|name| {
        let log = log.clone();
        started(&runtime, normal(5), async move {
            for _ in 0..3 {
                let _guard = lock.lock().await;
                log.push(name);
            }
        })
    });
    drop(guard);
    tasks.into_iter().for_each(output);
    assert_eq!(String::from_iter(log.events()), "ababab");
}

#[test]
fn two_high_waiters_sleep_while_a_low_task_holds_the_lock() {
    let lock = mutex();
    let (_low, _guard) = owner(1, lock);
    let mut waiters = [9, 9].map(|level| waiter(level, lock));
    for index in [0, 1, 0, 1] {
        waiters[index].assert_pending();
        assert!(waiters.iter().all(|waiter| !waiter.is_woken()));
    }
}

#[test]
fn a_dropped_future_passes_its_grant_on_or_frees_the_lock() {
    let lock = mutex();
    let (_, guard) = owner(1, lock);
    let (first, second) = (waiter(9, lock), waiter(5, lock));
    let _still_running = (first.actor.clone(), second.actor.clone());
    drop(guard);
    drop(first);
    assert!(second.is_woken() && lock.try_lock().is_err());
    drop(second);
    assert!(lock.try_lock().is_ok());
}

#[test]
fn a_waiter_that_is_granted_the_lock_just_before_its_timeout_is_seen_owns_it() {
    let lock = mutex();
    let (_, guard) = owner(1, lock);
    output(one_worker().spawn(normal(9), async {
        let mut wait = lock.lock().boxed();
        assert!(poll!(&mut wait).is_pending());
        drop(guard);
        assert!(time::timeout(Duration::ZERO, wait).await.is_ok());
    }));
}

#[test]
fn a_waiter_that_is_granted_the_lock_as_it_times_out_passes_it_on() {
    let (runtime, lock) = (one_worker(), mutex());
    let (_, guard) = owner(1, lock);
    let mut next = waiter(5, lock);
    let granted_after_its_last_poll = async {
        let mut wait = pin!(lock.lock());
        assert!(poll!(&mut wait).is_pending());
        drop(guard);
        pending::<()>().await;
    };
    let timeout = time::timeout(Duration::ZERO, granted_after_its_last_poll);
    assert!(output(runtime.spawn(normal(9), timeout)).is_err());
    drop(next.collect());
}

#[test]
fn an_uncollected_grant_lapses_and_its_future_takes_its_old_place_again() {
    let lock = mutex();
    let (_, guard) = owner(1, lock);
    let mut waiters = [5, 5, 5].map(|level| waiter(level, lock));
    drop(guard);
    waiters[0].actor.step(|_| ());
    let guard = waiters[1].collect();
    waiters[0].assert_pending();
    drop(guard);
    assert_eq!(serve(&mut waiters), [0, 2]);
}

#[test]
fn a_grant_outlasts_the_poll_in_which_it_was_made() {
    let lock = mutex();
    let (_, guard) = owner(1, lock);
    let mut waiters = [5, 5].map(|level| waiter(level, lock));
    waiters[0].actor.step(|_| drop(guard));
    assert_eq!(serve(&mut waiters), [0, 1]);
}

#[test]
fn a_lapsed_future_takes_a_free_lock_when_it_is_polled_again() {
    let lock = mutex();
    let (_, guard) = owner(1, lock);
    let mut forgetful = waiter(5, lock);
    drop(guard);
    forgetful.actor.step(|_| ());
    assert!(lock.try_lock().is_ok());
    drop(forgetful.finish());
}

/// A task at 9 begins to lock in a `select!`, keeps that future, and goes on to `then`, which must end
/// once the owner has unlocked.
fn after_a_forgotten_branch<F: Future<Output = ()> + Send + 'static>(then: fn(Mutex) -> F) {
    let (runtime, lock) = (one_worker(), mutex());
    let (_, guard) = owner(1, lock);
    let task = started(&runtime, normal(9), async move {
        let mut forgotten = pin!(lock.lock().fuse());
        select_biased! {
            _ = forgotten => unreachable!("the lock is held"),
            () = async {}.fuse() => {}
        }
        then(lock).await;
    });
    output(runtime.spawn(normal(0), async { drop(guard) }));
    output(task);
}

#[test]
fn a_forgotten_select_branch_does_not_keep_its_own_task_out() {
    after_a_forgotten_branch(|lock| lock.lock().map(drop));
}

#[test]
fn a_forgotten_select_branch_does_not_keep_a_child_out() {
    after_a_forgotten_branch(|lock| {
        task::spawn(normal(1), lock.lock().map(drop)).map(Result::unwrap)
    });
}

#[test]
fn a_grant_wakes_the_task_whatever_waker_the_future_was_left_with() {
    after_a_forgotten_branch(|lock| async {
        let mut deaf = pin!(lock.lock());
        let nowhere = Waker::noop();
        assert!(
            deaf.poll_unpin(&mut Context::from_waker(nowhere))
                .is_pending()
        );
        drop(lock.lock().await);
    });
}

#[test]
fn a_branch_that_polls_a_flag_under_the_lock_lets_its_sibling_set_it() {
    let flag: Mutex<bool> = leaked();
    let checks = output(one_worker().spawn(normal(1), async {
        let watch = async {
            for checks in 1..100 {
                let set = flag.lock().await;
                if *set {
                    return checks;
                }
                task::yield_now().await;
            }
            panic!("the other branch never got the lock");
        };
        join!(watch, async { *flag.lock().await = true }).0
    }));
    assert_eq!(checks, 2);
}

#[test]
fn the_futures_of_one_futures_unordered_get_the_lock_in_order() {
    let (runtime, lock) = (one_worker(), mutex());
    let (_, guard) = owner(1, lock);
    let turns = (0..40).map(|index| async move {
        let _guard = lock.lock().await;
        task::yield_now().await;
        index
    });
    let order = FuturesUnordered::from_iter(turns).collect::<Vec<_>>();
    let task = started(&runtime, normal(5), order);
    drop(guard);
    assert_eq!(output(task), Vec::from_iter(0..40));
}

#[test]
fn a_queued_task_keeps_its_grant_until_it_has_been_polled() {
    let (runtime, lock) = (one_worker(), mutex());
    let (_, guard) = owner(1, lock);
    let (mut wait, mut polls) = (lock.lock().boxed(), 0);
    let counted = poll_fn(move |cx| {
        polls += 1;
        std::task::ready!(wait.poll_unpin(cx).map(drop));
        Poll::Ready(polls)
    });
    let task = started(&runtime, normal(5), counted);
    let stall = Stall::new(&runtime, normal(0));
    drop(guard);
    let mut equal = waiter(5, lock);
    drop(stall);
    assert_eq!(output(task), 2);
    drop(equal.collect());
}
