//! A mutex with several waiters has a faster way through the graph, which nobody may be able to tell.

use std::sync::Arc;

use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex};
use async_pi::{Runtime, task};
use async_pi_tests::order::{Gate, Log, until};
use async_pi_tests::seed::Seed;
use async_pi_tests::tasks::{
    Mutex, Stall, build, contender, leaked, mutex, normal, one_worker, opening, output, started,
};
use futures::StreamExt;
use futures::stream::FuturesUnordered;

type Counter = AsyncPiMutex<usize>;

/// A second owner would lose an update.
async fn increment(counter: &Counter) {
    let mut count = counter.lock().await;
    let seen = *count;
    task::yield_now().await;
    *count = seen + 1;
}

/// One increment of `counters[own]`, in one of the ways that the faster path has to tell apart.
async fn take_turn(counters: &'static [Counter], own: usize, way: usize) {
    let counter = &counters[own];
    match way {
        0 if own > 0 => {
            let _outer = counters[own - 1].lock().await;
            increment(counter).await;
        }
        1 if own > 0 => {
            let other = async { drop(counters[own - 1].lock().await) };
            futures::join!(increment(counter), other);
        }
        2 => {
            FuturesUnordered::from_iter([increment(counter)])
                .next()
                .await;
        }
        3 => task::spawn(normal(0), increment(counter)).await.unwrap(),
        4 => {
            task::set_priority(normal(task::base_priority().level() % 3 + 1));
            increment(counter).await;
        }
        _ => increment(counter).await,
    }
}

#[test]
fn busy_mutexes_on_several_workers_lose_no_update_and_leave_no_boost() {
    const MUTEXES: usize = 40;
    const TASKS_EACH: usize = 4;
    const TURNS: usize = 200;

    let seed = Seed::from_env();
    let mut rng = seed.rng();
    let runtime = build(Runtime::builder().workers(3));
    let counters: &[Counter] = Vec::from_iter((0..MUTEXES).map(|_| Counter::new(0))).leak();
    let spawn = |index| {
        let ways = Vec::from_iter((0..TURNS).map(|_| rng.usize(..20)));
        runtime.spawn(normal(1), async move {
            for way in ways {
                take_turn(counters, index / TASKS_EACH, way).await;
                assert_eq!(task::priority(), task::base_priority());
            }
        })
    };
    let tasks = Vec::from_iter((0..MUTEXES * TASKS_EACH).map(spawn));
    tasks.into_iter().for_each(output);
    for counter in counters {
        assert_eq!(*counter.try_lock().unwrap(), TASKS_EACH * TURNS);
    }
}

/// Has `lock` waited for by two tasks, and then by `last`.
fn crowd<F>(runtime: &Runtime, lock: Mutex, last: F) -> async_pi::JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    for _ in 0..2 {
        contender(runtime, normal(1), lock);
    }
    started(runtime, normal(1), last)
}

#[test]
fn a_guard_that_outlives_its_task_boosts_no_later_task() {
    let (runtime, lock, end) = (one_worker(), mutex(), Gate::default());
    let first = lock.try_lock().unwrap();
    let keeper = crowd(&runtime, lock, lock.lock());
    let waiter = contender(&runtime, normal(1), lock);
    drop(first);
    let guard = output(keeper);

    // These take over the memory of those that have ended.
    let later = [(); 80].map(|()| started(&runtime, normal(0), opening(&end)));
    let urgent = contender(&runtime, normal(9), lock);
    assert!(later.iter().all(|task| task.priority() == normal(0)));
    drop(guard);
    [waiter, urgent].into_iter().for_each(output);
}

#[test]
fn a_broadcast_onto_a_mutex_that_was_busy_keeps_its_order() {
    let (runtime, lock, log) = (one_worker(), mutex(), Log::default());
    let condvar: &AsyncPiCondvar = leaked();
    let asleep = Arc::new(AsyncPiMutex::new(0));
    let first = lock.try_lock().unwrap();
    let sleeper = |name| {
        let (log, asleep) = (log.clone(), asleep.clone());
        started(&runtime, normal(1), async move {
            let guard = lock.lock().await;
            *asleep.lock().await += 1;
            drop(condvar.wait(guard).await);
            log.push(name);
            let _again = lock.lock().await;
            log.push(name);
        })
    };
    let mut sleepers = Vec::from([0, 1, 2].map(sleeper));
    drop(first);
    until("all have had the lock", || *asleep.blocking_lock() == 3);
    // This one finds the mutex free.
    sleepers.push(sleeper(3));
    let stall = Stall::new(&runtime, normal(1));
    assert_eq!(condvar.notify_all(), 4);
    drop(stall);
    sleepers.into_iter().for_each(output);
    assert_eq!(log.events(), [0, 1, 2, 3, 0, 1, 2, 3]);
}
