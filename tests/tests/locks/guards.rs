//! Guards that are sent, adopted, leaked, or dropped by a panic or an abort.

use std::future::pending;
use std::sync::Arc;
use std::{mem, thread};

use async_pi::sync::{
    AsyncPiCondvar, AsyncPiMutex, AsyncPiMutexGuard, MappedAsyncPiMutexGuard,
    OwnedAsyncPiMutexGuard, OwnedMappedAsyncPiMutexGuard,
};
use async_pi::task;
use async_pi_tests::panics::assert_panics;
use async_pi_tests::tasks::{
    Mutex, holding, leaked, mutex, normal, one_worker, outcome, output, started,
};
use futures::FutureExt;

use crate::actor::{Actor, owner, waiter};

type Shared = &'static Arc<AsyncPiMutex<()>>;

/// What the four kinds of guard have in common.
trait Kind: 'static {
    fn take(lock: Shared) -> Self;
    fn adopt(&mut self);
    fn owner_died(&self) -> bool;
}

macro_rules! test_each_kind {
    ($($module:ident: $guard:ty = $take:expr;)*) => {$(
        impl Kind for $guard {
            fn take(lock: Shared) -> Self {
                let take: fn(Shared) -> Self = $take;
                take(lock)
            }

            fn adopt(&mut self) {
                <$guard>::adopt(self);
            }

            fn owner_died(&self) -> bool {
                <$guard>::owner_died(self)
            }
        }

        mod $module {
            use super::*;

            #[test]
            fn boosts_go_to_the_locker_until_the_guard_is_adopted() {
                adoption_moves_boosts::<$guard>();
            }

            #[test]
            fn a_panic_is_reported_to_the_next_owner_only() {
                a_panic_is_reported_once::<$guard>();
            }
        }
    )*};
}

test_each_kind! {
    borrowed: AsyncPiMutexGuard<'static, ()> = |lock| lock.try_lock().unwrap();
    owned: OwnedAsyncPiMutexGuard<()> = |lock| lock.clone().try_lock_owned().unwrap();
    mapped: MappedAsyncPiMutexGuard<'static, ()> =
        |lock| AsyncPiMutexGuard::map(Kind::take(lock), |all| all);
    owned_mapped: OwnedMappedAsyncPiMutexGuard<()> =
        |lock| OwnedAsyncPiMutexGuard::map(Kind::take(lock), |all| all);
}

fn adoption_moves_boosts<G: Kind>() {
    let lock: Shared = leaked();
    let [first, second, third] = [1, 2, 3].map(Actor::new);
    let priorities = || [&first, &second, &third].map(|actor| actor.priority().level());
    let adopt = |actor: &Actor, mut guard: G| {
        actor.step(|_| {
            guard.adopt();
            guard
        })
    };
    // Once before there is a waiter, and once after.
    let guard = adopt(&second, first.step(move |_| G::take(lock)));
    let guard = third.step(|_| guard);
    let mut high = waiter(9, lock);
    assert_eq!(priorities(), [1, 9, 3]);
    let guard = adopt(&third, guard);
    assert_eq!(priorities(), [1, 2, 9]);
    drop(guard);
    assert_eq!(priorities(), [1, 2, 3]);
    drop(high.collect());
}

fn a_panic_is_reported_once<G: Kind>() {
    let lock: Shared = leaked();
    assert!(!G::take(lock).owner_died());
    assert_panics(&["half-way"], || {
        let _guard = G::take(lock);
        panic!("half-way");
    });
    assert!(G::take(lock).owner_died());
    assert!(!G::take(lock).owner_died());
}

fn owner_died(lock: Mutex) -> bool {
    AsyncPiMutexGuard::owner_died(&lock.try_lock().unwrap())
}

#[test]
fn a_task_that_panics_sets_owner_died() {
    let (runtime, lock) = (one_worker(), mutex());
    let task = runtime.spawn(normal(1), async {
        let _guard = lock.lock().await;
        task::yield_now().await;
        panic!("half-way");
    });
    assert!(outcome(task).unwrap_err().is_panic());
    assert!(owner_died(lock));
}

#[test]
fn an_abort_is_reported_to_the_first_waiter_only() {
    let (runtime, lock) = (one_worker(), mutex());
    let task = holding(&runtime, normal(1), lock, pending::<()>());
    let mut waiters = [9, 5].map(|level| waiter(level, lock));
    task.abort();
    assert!(outcome(task).unwrap_err().is_cancelled());
    let told = waiters
        .each_mut()
        .map(|wait| AsyncPiMutexGuard::owner_died(&wait.collect()));
    assert_eq!(told, [true, false]);
}

#[test]
fn owner_died_outlasts_a_cancelled_grant_and_a_look_at_the_mutex() {
    let (runtime, lock) = (one_worker(), mutex());
    holding(&runtime, normal(1), lock, pending::<()>());
    let granted = waiter(9, lock);
    drop(runtime);
    drop(granted);
    assert_eq!(format!("{lock:?}"), "AsyncPiMutex { data: () }");
    assert!(owner_died(lock));
}

#[test]
fn a_task_aborted_in_a_condvar_wait_does_not_set_owner_died() {
    let (runtime, lock, condvar) = (one_worker(), mutex(), leaked::<AsyncPiCondvar>());
    let wait = async { drop(condvar.wait(lock.lock().await).await) };
    let task = started(&runtime, normal(1), wait);
    task.abort();
    assert!(outcome(task).is_err());
    assert!(!owner_died(lock));
}

#[test]
fn a_lock_taken_and_released_during_a_panic_does_not_set_owner_died() {
    struct Tidy(Mutex);
    impl Drop for Tidy {
        fn drop(&mut self) {
            drop(self.0.try_lock().unwrap());
        }
    }
    let lock = mutex();
    assert_panics(&["elsewhere"], || {
        let _tidy = Tidy(lock);
        panic!("elsewhere");
    });
    assert!(!owner_died(lock));
}

#[test]
fn nobody_is_boosted_in_place_of_a_locker_that_has_ended() {
    let (runtime, lock) = (one_worker(), mutex());
    let guard = output(runtime.spawn(normal(1), lock.lock()));
    // One of these takes over the slot of the task that ended.
    let heirs = Vec::from_iter((0..200).map(|_| runtime.spawn(normal(1), pending::<()>())));
    let mut high = waiter(9, lock);
    assert!(heirs.iter().all(|heir| heir.priority() == normal(1)));
    assert_eq!(task::priority(), normal(0));
    thread::spawn(|| drop(guard)).join().unwrap();
    assert!(!AsyncPiMutexGuard::owner_died(&high.collect()));
}

#[test]
fn a_guard_whose_locker_ended_under_contention_can_be_adopted() {
    let lock = mutex();
    let (locker, mut guard) = owner(1, lock);
    let _high = waiter(9, lock);
    drop(locker);
    AsyncPiMutexGuard::adopt(&mut guard);
    assert_eq!(task::priority(), normal(9));
    drop(guard);
    assert_eq!(task::priority(), normal(0));
}

#[test]
fn a_mutex_that_moves_after_a_lock_future_was_leaked_keeps_working() {
    let (lock, leaker) = (Arc::new(AsyncPiMutex::new(())), Actor::new(9));
    let guard = lock.clone().try_lock_owned().unwrap();
    let lock = leaker.step(move |cx| {
        let mut wait = lock.lock().boxed();
        assert!(wait.poll_unpin(cx).is_pending());
        mem::forget(wait);
        lock
    });
    drop(guard);
    let moved = Box::new(Arc::into_inner(lock).unwrap());
    assert!(moved.try_lock().is_err(), "the leaked future has the grant");
    leaker.step(|_| ());
    assert!(moved.try_lock().is_ok(), "the grant has lapsed");
}

#[test]
fn a_leaked_guard_keeps_a_moved_mutex_locked_and_its_locker_the_owner() {
    let locker = Actor::new(1);
    let lock = locker.step(|_| {
        let lock = AsyncPiMutex::new(());
        mem::forget(lock.try_lock());
        lock
    });
    let _high = waiter(9, Box::leak(Box::new(lock)));
    assert_eq!(locker.priority(), normal(9));
}
