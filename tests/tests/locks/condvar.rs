//! `AsyncPiCondvar`: waiters move from it straight onto their mutex.

use std::future::ready;
use std::mem;
use std::sync::Arc;
use std::task::Context;
use std::time::Duration;

use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex};
use async_pi::time;
use async_pi_tests::order::{Gate, Log};
use async_pi_tests::tasks::{
    Mutex, Stall, leaked, mutex, normal, one_worker, opening, output, started,
};
use async_pi_tests::wakers::waker_fn;
use futures::FutureExt;

use crate::actor::{Actor, Guard, Wait, owner, serve, waiter};

type Condvar = &'static AsyncPiCondvar;

fn pair() -> (Mutex, Condvar) {
    (mutex(), leaked())
}

/// A new actor that waits to be notified.
fn sleeper(level: u8, lock: Mutex, condvar: Condvar) -> Wait<Guard> {
    let (actor, guard) = owner(level, lock);
    actor.start(condvar.wait(guard))
}

/// The same, until `gate` opens.
fn timed_sleeper(lock: Mutex, condvar: Condvar, gate: &Gate) -> Wait<(Guard, Option<()>)> {
    let (actor, guard) = owner(5, lock);
    actor.start(condvar.wait_or(guard, opening(gate)))
}

#[test]
fn wait_unlocks_and_returns_with_the_mutex_held() {
    let (lock, condvar) = pair();
    let mut wait = sleeper(5, lock, condvar);
    wait.assert_pending();
    let guard = lock.try_lock().unwrap();
    assert!(condvar.notify_one());
    assert!(!wait.is_woken());
    wait.assert_pending();
    drop(guard);
    let _guard = wait.collect();
    assert!(lock.try_lock().is_err());
}

#[test]
fn a_notification_right_after_the_waiters_unlock_is_not_lost() {
    let ((lock, condvar), found) = (pair(), Log::default());
    let (actor, guard) = owner(5, lock);
    // The unlock calls this waker, while the first poll of `wait` is still under way.
    let log = found.clone();
    let notifier = waker_fn(move || log.push(condvar.notify_one()));
    let mut next = lock.lock().boxed();
    assert!(
        next.poll_unpin(&mut Context::from_waker(&notifier))
            .is_pending()
    );
    let mut wait = actor.start(condvar.wait(guard));
    assert_eq!(found.events(), [true]);
    drop(next);
    drop(wait.collect());
}

#[test]
fn a_notification_without_a_waiter_is_not_kept() {
    let (lock, condvar) = pair();
    assert!(!condvar.notify_one());
    assert_eq!(condvar.notify_all(), 0);
    assert!(!sleeper(5, lock, condvar).is_woken());
}

#[test]
fn one_notification_goes_to_the_highest_waiter_though_it_came_last() {
    let (lock, condvar) = pair();
    let mut sleepers = [1, 2, 3, 3, 9].map(|level| sleeper(level, lock, condvar));
    for expected in [4, 2, 3, 1, 0] {
        assert!(condvar.notify_one());
        assert_eq!(serve(&mut sleepers), [expected]);
    }
}

#[test]
fn a_waiter_that_is_boosted_moves_up_on_the_condvar() {
    let ((lock, condvar), other) = (pair(), mutex());
    let mut sleepers = [5, 1].map(|level| sleeper(level, lock, condvar));
    let _other = sleepers[1].actor.hold(other);
    let _booster = waiter(9, other);
    condvar.notify_one();
    assert_eq!(serve(&mut sleepers), [1]);
}

#[test]
fn a_waiter_boosts_the_owner_of_its_mutex_only_once_notified() {
    let (lock, condvar) = pair();
    let _high = sleeper(9, lock, condvar);
    let (low, _guard) = owner(1, lock);
    assert_eq!(low.priority(), normal(1));
    condvar.notify_one();
    assert_eq!(low.priority(), normal(9));
}

#[test]
fn a_broadcast_takes_a_free_mutex_for_the_top_waiter_and_costs_each_one_poll() {
    let (lock, condvar) = pair();
    let levels = (0..100).map(|index| index % 10);
    let mut sleepers = Vec::from_iter(levels.map(|level| sleeper(level, lock, condvar)));
    assert_eq!(condvar.notify_all(), 100);
    assert!(lock.try_lock().is_err());
    let expected = (0..10).rev().flat_map(|level| (level..100).step_by(10));
    assert_eq!(serve(&mut sleepers), Vec::from_iter(expected));
}

#[test]
fn notified_waiters_merge_into_the_line_by_priority() {
    let (lock, condvar) = pair();
    let [nine, three] = [9, 3].map(|level| sleeper(level, lock, condvar));
    let (_, guard) = owner(1, lock);
    let mut all = [three, waiter(5, lock), nine];
    condvar.notify_all();
    drop(guard);
    assert_eq!(serve(&mut all), [2, 1, 0]);
}

#[test]
fn each_waiter_goes_back_to_the_mutex_that_it_came_with() {
    let ((held, condvar), free) = (pair(), mutex());
    let mut sleepers = [sleeper(9, held, condvar), sleeper(5, free, condvar)];
    let (_, guard) = owner(1, held);
    assert_eq!(condvar.notify_all(), 2);
    assert_eq!(serve(&mut sleepers), [1]);
    drop(guard);
    assert_eq!(serve(&mut sleepers), [0]);
}

#[test]
fn a_long_broadcast_lets_others_at_the_locks_before_it_ends() {
    let ((first, condvar), last, was_free) = (pair(), mutex(), Log::default());
    let log = was_free.clone();
    let prober = waker_fn(move || log.push(last.try_lock().is_ok()));
    // All are equals, or the waker could steal the last mutex with the priority that it inherits.
    let (top, guard) = owner(5, first);
    let _top = top.step(move |_| {
        let mut wait = condvar.wait(guard).boxed();
        assert!(
            wait.poll_unpin(&mut Context::from_waker(&prober))
                .is_pending()
        );
        wait
    });
    let _crowd = Vec::from_iter((0..1000).map(|_| sleeper(5, mutex(), condvar)));
    let _last = sleeper(5, last, condvar);
    assert_eq!(condvar.notify_all(), 1002);
    assert_eq!(was_free.events(), [true]);
    assert!(last.try_lock().is_err());
}

#[test]
fn a_picked_waiter_that_is_dropped_passes_the_notification_on() {
    for mutex_is_held in [false, true] {
        let (lock, condvar) = pair();
        let picked = sleeper(9, lock, condvar);
        let mut rest = [5, 3].map(|level| sleeper(level, lock, condvar));
        let guard = mutex_is_held.then(|| lock.try_lock().unwrap());
        condvar.notify_one();
        drop((picked, guard));
        assert_eq!(serve(&mut rest), [0]);
    }
}

#[test]
fn a_dropped_waiter_passes_nothing_on_unless_notify_one_picked_it() {
    let (lock, condvar) = pair();
    let broadcast_to = sleeper(9, lock, condvar);
    condvar.notify_all();
    let (thief, guard) = owner(20, lock);
    let mut later = thief.start(condvar.wait(guard));
    drop(broadcast_to);
    drop(sleeper(30, lock, condvar));
    later.assert_pending();
    assert!(lock.try_lock().is_ok());
}

#[test]
fn a_timed_wait_that_expires_returns_only_with_the_mutex_held() {
    let ((lock, condvar), timer) = (pair(), Gate::default());
    let mut wait = timed_sleeper(lock, condvar, &timer);
    let (low, guard) = owner(1, lock);
    timer.open();
    wait.assert_pending();
    assert_eq!(low.priority(), normal(5));
    assert!(!condvar.notify_one(), "it has left the condvar");
    drop(guard);
    let (_guard, expired) = wait.collect();
    assert!(expired.is_some() && lock.try_lock().is_err());
}

#[test]
fn wait_or_reports_the_notification_when_both_happen() {
    let ((lock, condvar), timer) = (pair(), Gate::default());
    let mut wait = timed_sleeper(lock, condvar, &timer);
    timer.open();
    assert!(condvar.notify_one());
    assert_eq!(wait.collect().1, None);

    let (actor, guard) = owner(5, lock);
    let notifies_as_it_ends = async { condvar.notify_one() };
    assert_eq!(
        actor.run(condvar.wait_or(guard, notifies_as_it_ends)).1,
        None
    );
}

#[test]
fn wait_or_gives_the_output_of_the_other_future() {
    let (lock, condvar) = pair();
    one_worker().block_on(async {
        let (guard, output) = condvar.wait_or(lock.lock().await, ready(7)).await;
        assert_eq!(output, Some(7));
        let sleep = time::sleep(Duration::from_millis(1));
        assert_eq!(condvar.wait_or(guard, sleep).await.1, Some(()));
    });
}

#[test]
fn wait_while_checks_first_and_after_each_notification() {
    let (count, condvar): (_, Condvar) = (Arc::new(AsyncPiMutex::new(0)), leaked());
    let actor = Actor::new(5);
    let guard = actor.run(count.clone().lock_owned());
    let guard = actor.run(condvar.wait_while(guard, |_| false));
    let mut wait = actor.start(condvar.wait_while(guard, |count| *count < 3));
    for _ in 0..3 {
        wait.assert_pending();
        *count.try_lock().unwrap() += 1;
        assert!(condvar.notify_one());
    }
    assert_eq!(*wait.collect(), 3);
}

#[test]
fn tasks_leave_a_broadcast_by_priority() {
    let ((lock, condvar), runtime, log) = (pair(), one_worker(), Log::default());
    let tasks = [1, 9, 5].map(|level| {
        let log = log.clone();
        started(&runtime, normal(level), async move {
            let _guard = condvar.wait(lock.lock().await).await;
            log.push(level);
        })
    });
    let stall = Stall::new(&runtime, normal(0));
    assert_eq!(condvar.notify_all(), 3);
    drop(stall);
    tasks.into_iter().for_each(output);
    assert_eq!(log.events(), [9, 5, 1]);
}

/// Polls a wait once and leaks it, which ends its borrows.
fn leak_a_wait<T>(lock: &AsyncPiMutex<T>, condvar: &AsyncPiCondvar) {
    let mut wait = Box::pin(condvar.wait(lock.try_lock().unwrap()));
    assert!(wait.as_mut().now_or_never().is_none());
    mem::forget(wait);
}

#[test]
fn notifying_a_leaked_wait_does_not_touch_the_place_where_its_mutex_was() {
    /// Both variants start at the same address, so the second lies where the first did.
    #[repr(C, u8)]
    enum Place {
        Mutex(AsyncPiMutex<()>),
        Reused([u64; 4]),
    }
    const PATTERN: [u64; 4] = [0xA5A5_A5A5_A5A5_A5A4; 4];
    for mutex_lives_on in [false, true] {
        let condvar: Condvar = leaked();
        let mut place = Place::Mutex(AsyncPiMutex::new(()));
        if let Place::Mutex(lock) = &place {
            leak_a_wait(lock, condvar);
        }
        let moved = Some(mem::replace(&mut place, Place::Reused(PATTERN)));
        let _moved = moved.filter(|_| mutex_lives_on);
        assert!(condvar.notify_one());
        assert!(matches!(
            std::hint::black_box(&place),
            Place::Reused(PATTERN)
        ));
    }
}

#[test]
fn a_mutex_that_moved_after_its_condvar_wait_was_leaked_still_works() {
    let lock = AsyncPiMutex::new(7);
    leak_a_wait(&lock, &AsyncPiCondvar::new());
    let moved = Box::new(lock);
    let guard = moved.try_lock().unwrap();
    assert!(*guard == 7 && moved.try_lock().is_err());
}
