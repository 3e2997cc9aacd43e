//! Futures that another executor polls, with and without `with_priority`.

use std::future::pending;
use std::thread;

use async_pi::sync::{AsyncPiMutexGuard, with_priority};
use async_pi::{Priority, task};
use async_pi_tests::tasks::{Mutex, leaked, mutex, normal, one_worker, output, started};
use futures::FutureExt;
use futures::executor::block_on;
use tokio_test::task::spawn;
use tokio_test::{assert_pending, assert_ready};

use crate::actor::{owner, waiter};

#[test]
fn a_future_without_an_identity_waits_at_the_lowest_priority() {
    let (lock, other) = (mutex(), mutex());
    let (low, guard) = owner(0, lock);
    // The polling thread's own priority must not count.
    let _other = other.try_lock().unwrap();
    let _booster = waiter(9, other);
    let mut anonymous = spawn(lock.lock());
    assert_pending!(anonymous.poll());
    assert_eq!(low.priority(), Priority::MIN);

    let mut later = [1, 0].map(|level| waiter(level, lock));
    drop(guard);
    drop(later[0].collect());
    assert!(anonymous.is_woken() && !later[1].is_woken());
    drop(assert_ready!(anonymous.poll()));
    drop(later[1].collect());
}

#[test]
fn nobody_is_boosted_for_an_owner_without_an_identity() {
    let lock = mutex();
    let _guard = block_on(lock.lock());
    let _high = waiter(9, lock);
    assert_eq!(task::priority(), Priority::MIN);
}

#[test]
fn with_priority_passes_a_boost_on_and_leaves_its_thread_alone() {
    let (a, b) = (mutex(), mutex());
    let (end, _guard) = owner(1, a);
    let mut middle = spawn(with_priority(normal(3), async {
        let _b = b.lock().await;
        drop(a.lock().await);
    }));
    assert_pending!(middle.poll());
    assert_eq!(end.priority(), normal(3));
    let _head = waiter(9, b);
    assert_eq!(end.priority(), normal(9));
    assert_eq!(task::priority(), Priority::MIN);
    drop(middle);
    assert_eq!(end.priority(), normal(1));
}

#[test]
fn with_priority_that_is_dropped_unfinished_sets_owner_died() {
    let lock = mutex();
    let holds_for_ever = lock.lock().then(|guard| pending().map(|()| drop(guard)));
    assert!(
        with_priority(normal(3), holds_for_ever)
            .now_or_never()
            .is_none()
    );
    assert!(AsyncPiMutexGuard::owner_died(&lock.try_lock().unwrap()));
}

#[test]
fn with_priority_inside_a_task_raises_that_task_until_it_ends() {
    let priorities = output(one_worker().spawn(normal(3), async {
        let inside = |level| with_priority(normal(level), async { task::priority() });
        [inside(9).await, inside(1).await, task::priority()]
    }));
    assert_eq!(priorities, [9, 3, 3].map(normal));
}

#[test]
fn with_priority_inside_a_task_does_not_hide_the_boosts_of_that_task() {
    let (runtime, lock) = (one_worker(), mutex());
    let (end, _guard) = owner(1, lock);
    let host = started(&runtime, normal(2), with_priority(normal(5), lock.lock()));
    assert_eq!(end.priority(), normal(5));
    host.set_priority(normal(9));
    assert_eq!(end.priority(), normal(9));
}

#[test]
fn tasks_threads_and_foreign_futures_exclude_each_other() {
    const ROUNDS: u32 = 2000;
    let (runtime, count): (_, Mutex<u32>) = (one_worker(), leaked());
    let add = move || async move {
        for _ in 0..ROUNDS {
            let mut count = count.lock().await;
            let seen = *count;
            task::yield_now().await;
            *count = seen + 1;
        }
    };
    let task = runtime.spawn(normal(1), add());
    thread::scope(|scope| {
        scope.spawn(|| block_on(add()));
        scope.spawn(|| block_on(with_priority(normal(5), add())));
        scope.spawn(|| runtime.block_on(add()));
        (0..ROUNDS).for_each(|_| *count.blocking_lock() += 1);
    });
    output(task);
    assert_eq!(*count.blocking_lock(), 5 * ROUNDS);
}
