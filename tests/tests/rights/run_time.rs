//! `RLIMIT_RTTIME` kills a process whose real-time thread does not block. We must not cause that.

use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use async_pi::sync::{channel, with_priority};
use async_pi::{Priority, Runtime, task, time};
use async_pi_tests::order::{Gate, Log, PATIENCE, until};
use async_pi_tests::tasks::{build, leaked, mutex, one_worker, output};
use async_pi_tests::threads::Watched;
use async_pi_tests::{kernel, own_process};

use crate::surrender::{self, Limit};

const LEVEL: u8 = 10;
const LIMIT: Duration = Duration::from_millis(200);
const POLL: Duration = Duration::from_micros(500);
/// Enough to use the limit twice over.
const POLLS: u128 = 2 * LIMIT.as_micros() / POLL.as_micros();

fn set_limit() {
    surrender::lower(Limit::RunTime, LIMIT.as_micros() as libc::rlim_t);
}

fn compute() {
    kernel::spin_until(POLL, || false);
}

async fn keep_yielding() {
    for _ in 0..POLLS {
        compute();
        task::yield_now().await;
    }
}

/// Each wait is real, but over by the end of the poll that began it.
async fn keep_missing_timers() {
    for _ in 0..POLLS {
        futures::join!(time::sleep(POLL / 2), async { compute() });
    }
}

/// Checks that the process outlives `work` in a real-time task. The limit comes when the lane is open.
fn assert_lane_survives(work: impl Future<Output = ()> + Send + 'static) {
    own_process::run_realtime(|| {
        let runtime = Runtime::new().unwrap();
        let task = runtime.spawn(Priority::realtime(LEVEL), async {
            assert_eq!(kernel::level(kernel::tid()), LEVEL);
            set_limit();
            work.await;
        });
        runtime.block_on(task).unwrap();
    });
}

fn assert_block_on_survives(work: impl Future<Output = ()>) {
    own_process::run_realtime(|| {
        set_limit();
        let runtime = Runtime::new().unwrap();
        kernel::set_level(LEVEL);
        runtime.block_on(work);
    });
}

#[test]
fn the_same_work_without_the_runtime_is_killed() {
    let ending = own_process::observe_realtime(|| {
        set_limit();
        kernel::set_level(LEVEL);
        (0..POLLS).for_each(|_| compute());
    });
    if let Some(ending) = ending {
        assert_eq!(ending.status.signal(), Some(libc::SIGKILL), "{ending:?}");
    }
}

#[test]
fn a_lane_survives_a_task_that_keeps_yielding() {
    assert_lane_survives(keep_yielding());
}

#[test]
fn a_lane_survives_timers_that_are_always_due() {
    assert_lane_survives(keep_missing_timers());
}

#[test]
fn a_lane_survives_tasks_that_keep_waking_each_other() {
    assert_lane_survives(async {
        let (sender, mut receiver) = channel(1);
        async_pi::spawn(task::priority(), async move {
            for _ in 0..POLLS {
                sender.send(()).await.unwrap();
            }
        });
        while receiver.recv().await.is_some() {
            compute();
        }
    });
}

#[test]
fn block_on_survives_a_future_that_keeps_yielding() {
    assert_block_on_survives(keep_yielding());
}

#[test]
fn block_on_survives_timers_that_are_always_due() {
    assert_block_on_survives(keep_missing_timers());
}

/// Is boosted for more than twice the limit, in short spells, and never sleeps. Each spell ends as the caller
/// unlocks, or as the waiter gives up.
async fn take_short_boosts(by_unlocking: bool) {
    const SPELL: Duration = Duration::from_millis(4);
    let (lock, is_over) = (mutex(), leaked::<AtomicBool>());
    let patience = if by_unlocking { PATIENCE } else { SPELL };
    let waiter = Watched::spawn(LEVEL + 1, move || {
        while !is_over.load(SeqCst) {
            thread::sleep(SPELL / 4);
            let mut waiting =
                tokio_test::task::spawn(with_priority(Priority::realtime(LEVEL), lock.lock()));
            let end = Instant::now() + patience;
            while waiting.poll().is_pending() && Instant::now() < end {
                thread::sleep(SPELL / 8);
            }
        }
    });
    let mut boosted = Duration::ZERO;
    let is_boosted = || kernel::own_level() == LEVEL;
    while boosted < 2 * LIMIT {
        if let Ok(_guard) = lock.try_lock() {
            assert!(
                kernel::spin_until(PATIENCE, is_boosted),
                "boosts have stopped"
            );
            let start = kernel::cpu_time();
            kernel::spin_until(if by_unlocking { SPELL } else { PATIENCE }, || {
                !is_boosted()
            });
            boosted += kernel::cpu_time() - start;
        }
        task::yield_now().await;
    }
    is_over.store(true, SeqCst);
    waiter.join();
}

fn assert_short_boosts_are_survived(run: fn(bool)) {
    own_process::run_realtime(|| {
        set_limit();
        [true, false].into_iter().for_each(run);
    });
}

#[test]
fn short_boosts_of_a_worker_do_not_add_up() {
    assert_short_boosts_are_survived(|how| {
        output(one_worker().spawn(Priority::MIN, take_short_boosts(how)))
    });
}

#[test]
fn short_boosts_in_block_on_do_not_add_up() {
    assert_short_boosts_are_survived(|how| one_worker().block_on(take_short_boosts(how)));
}

#[test]
fn short_boosts_of_a_thread_without_any_runtime_do_not_add_up() {
    assert_short_boosts_are_survived(|how| futures::executor::block_on(take_short_boosts(how)));
}

#[test]
fn a_thread_survives_boosts_that_all_end_before_it_unlocks() {
    own_process::run_realtime(|| {
        set_limit();
        let lock = mutex();
        let _guard = lock.try_lock().unwrap();
        let waiter = Watched::spawn(LEVEL, || {
            for _ in 0..150 {
                assert!(lock.blocking_lock_timeout(LIMIT / 50).is_err());
                thread::sleep(POLL);
            }
        });
        kernel::spin_until(4 * LIMIT, || false);
        waiter.join();
    });
}

#[test]
fn closures_that_follow_each_other_on_one_thread_keep_their_level() {
    own_process::run_realtime(|| {
        set_limit();
        let runtime = build(Runtime::builder().max_blocking_threads(1));
        let closure = || (compute(), kernel::own_level()).1;
        let closures = Vec::from_iter(
            (0..POLLS).map(|_| runtime.spawn_blocking(Priority::realtime(LEVEL), closure)),
        );
        assert!(closures.into_iter().all(|closure| output(closure) == LEVEL));
    });
}

#[test]
fn a_closure_that_outlives_its_runtime_is_left_ordinary() {
    own_process::run_realtime(|| {
        set_limit();
        let (runtime, gate, level) = (one_worker(), Gate::default(), Log::default());
        let (own, seen) = (gate.clone(), level.clone());
        runtime.spawn_blocking(Priority::realtime(LEVEL), move || {
            own.block();
            seen.push(kernel::own_level());
        });
        gate.reached_by(1);
        runtime.shutdown_background();
        gate.open();
        until("it has looked", || !level.events().is_empty());
        assert_eq!(level.events(), [0]);
    });
}

#[test]
fn one_long_boost_is_ended_and_counted() {
    own_process::run_realtime(|| {
        set_limit();
        let (runtime, lock) = (one_worker(), mutex());
        let levels = output(runtime.spawn(Priority::MIN, async {
            let _guard = lock.lock().await;
            task::spawn(Priority::realtime(LEVEL), async { drop(lock.lock().await) });
            until("it is boosted", || kernel::own_level() == LEVEL);
            kernel::spin_until(2 * LIMIT, || false);
            [task::priority().level(), kernel::own_level()]
        }));
        assert_eq!((levels, runtime.counters()[0].overruns), ([LEVEL, 0], 1));
    });
}
