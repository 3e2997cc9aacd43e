//! The async mutex's fast paths against the graph, which takes its word over and gives it back.

use std::sync::Arc;

use async_pi_graph::current;
use async_pi_graph::model::{self, level_of, settle, unexplored};
use async_pi_kernel::{Parker, tid};
use async_pi_sync::{AsyncPiMutex, OwnedAsyncPiMutexGuard};

use crate::actors::{Checked, block_on_foreign, increment, join, spawn_at};

#[test]
fn loom_each_owner_sees_what_the_last_one_wrote() {
    model::check(|| {
        let mutex = Arc::new(AsyncPiMutex::new(Checked::new(0)));
        let others = [(); 2].map(|()| {
            let mutex = mutex.clone();
            spawn_at(0, move || increment(&block_on_foreign(mutex.lock())))
        });
        increment(&block_on_foreign(mutex.lock()));
        others.into_iter().for_each(join);
        assert_eq!(mutex.try_lock().expect("it is free").get(), 3);
    });
}

#[test]
fn loom_a_dead_owner_is_reported_to_the_next_one_only() {
    model::check(|| {
        let mutex = Arc::new(AsyncPiMutex::new(()));
        let owner_died = |mutex: &Arc<AsyncPiMutex<()>>| {
            OwnedAsyncPiMutexGuard::owner_died(&mutex.clone().blocking_lock_owned())
        };
        let guard = mutex.blocking_lock();
        let next = spawn_at(0, {
            let mutex = mutex.clone();
            move || [owner_died(&mutex), owner_died(&mutex)]
        });
        current::aborting(|| drop(guard));
        assert_eq!(join(next), [true, false]);
    });
}

#[test]
fn loom_an_owner_has_no_boost_left_when_its_unlock_returns() {
    model::check(|| {
        let mutex = Arc::new(AsyncPiMutex::new(Checked::new(0)));
        let high = spawn_at(80, {
            let mutex = mutex.clone();
            move || increment(&mutex.blocking_lock())
        });
        increment(&mutex.blocking_lock());
        assert_eq!(level_of(tid()), 0);
        join(high);
    });
}

#[test]
fn loom_a_waiter_boosts_the_adopter_whichever_comes_first() {
    model::check(|| {
        let (mutex, done) = (Arc::new(AsyncPiMutex::new(())), Arc::new(Parker::new()));
        let mut guard = mutex.clone().blocking_lock_owned();
        let adopter = spawn_at(0, {
            let done = done.clone();
            move || {
                OwnedAsyncPiMutexGuard::adopt(&mut guard);
                done.park(None);
            }
        });
        let high = spawn_at(80, move || drop(mutex.blocking_lock()));
        settle();
        assert_eq!([adopter.thread().id(), tid()].map(level_of), [80, 0]);
        unexplored(|| {
            done.unpark();
            [adopter, high].into_iter().for_each(join);
        });
    });
}
