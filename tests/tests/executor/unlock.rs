//! An owner that unlocks at an await leaves its thread to the waiter.

use async_pi::sync::{AsyncPiMutex, AsyncPiMutexGuard, OwnedAsyncPiMutexGuard};
use async_pi::{Lane, Runtime, task};
use async_pi_tests::kernel::{self, own_level};
use async_pi_tests::order::Gate;
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{
    build, contender, mutex, normal, one_worker, opening, output, realtime, started,
};
use futures::FutureExt;

fn with_high_lane() -> Runtime {
    build(Runtime::builder().workers(1).lane(Lane::new(realtime(80))))
}

#[test]
fn the_waiter_runs_on_the_owners_worker_and_no_spare_is_used() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock, resume, end) =
        (with_high_lane(), mutex(), Gate::default(), Gate::default());
    let (resumed, ends) = (opening(&resume), end.clone());
    let owner = started(&runtime, normal(1), async move {
        let guard = lock.lock().await;
        resumed.await;
        let boosted_on = kernel::tid();
        AsyncPiMutexGuard::unlock(guard).await;
        ends.block();
        (boosted_on, own_level())
    });
    let waiter = started(&runtime, realtime(80), async {
        let _guard = lock.lock().await;
        (kernel::tid(), own_level())
    });
    resume.open();
    let (tid, level) = output(waiter);
    end.open();
    assert_eq!((output(owner), level), ((tid, 0), 80));
    assert_eq!(runtime.counters()[0].spares_used, 0);
}

#[test]
fn a_worker_that_was_raised_in_its_poll_comes_down() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock, gate) = (with_high_lane(), mutex(), Gate::default());
    let blocked = gate.clone();
    let owner = runtime.spawn(normal(1), async move {
        let guard = lock.lock().await;
        blocked.block();
        let boosted = own_level();
        AsyncPiMutexGuard::unlock(guard).await;
        [boosted, own_level()]
    });
    gate.reached_by(1);
    let waiter = contender(&runtime, realtime(80), lock);
    gate.open();
    assert_eq!(output(owner), [80, 0]);
    output(waiter);
}

#[test]
fn an_owner_that_drops_the_future_and_goes_on_is_lowered_at_once() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock, resume, end) =
        (with_high_lane(), mutex(), Gate::default(), Gate::default());
    let (resumed, ends) = (opening(&resume), end.clone());
    let owner = started(&runtime, normal(1), async move {
        let guard = lock.lock().await;
        resumed.await;
        assert!(futures::poll!(Box::pin(AsyncPiMutexGuard::unlock(guard))).is_pending());
        let level = own_level();
        ends.block();
        level
    });
    let waiter = contender(&runtime, realtime(80), lock);
    resume.open();
    output(waiter);
    end.open();
    assert_eq!(output(owner), 0);
}

#[test]
fn without_a_boost_it_unlocks_and_does_not_suspend() {
    let lock = std::sync::Arc::new(AsyncPiMutex::new(()));
    let unlock = |guard| OwnedAsyncPiMutexGuard::unlock(guard);
    assert!(
        unlock(lock.clone().try_lock_owned().unwrap())
            .now_or_never()
            .is_some()
    );
    drop(unlock(lock.clone().try_lock_owned().unwrap()));
    output(one_worker().spawn(normal(1), async move {
        let higher = task::spawn(normal(2), async {});
        unlock(lock.clone().try_lock_owned().unwrap()).await;
        assert!(!higher.is_finished() && lock.try_lock().is_ok());
    }));
}
