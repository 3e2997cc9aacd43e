//! A thread lends its kernel priority like a task, is boosted like one, and gets its policy back.

use std::future::pending;
use std::time::{Duration, Instant};

use async_pi::sync::LockTimeoutError;
use async_pi::{Handle, Priority, task};
use async_pi_tests::kernel::{self, own_level};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::panics::assert_panics;
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{Stall, contender, mutex, normal, one_worker, output, realtime};
use async_pi_tests::threads::Watched;
use futures::{FutureExt, poll};
use libc::{SCHED_BATCH, SCHED_FIFO, SCHED_IDLE, SCHED_OTHER, SCHED_RESET_ON_FORK, SCHED_RR};

use crate::actor::{Actor, owner, waiter};

/// The calling thread's policy with its flags, its own level, and its nice value.
fn scheduling() -> (libc::c_int, String, String) {
    let field = |number| kernel::stat_field(kernel::tid(), number);
    // SAFETY: the call takes no pointer.
    (unsafe { libc::sched_getscheduler(0) }, field(40), field(19))
}

#[test]
fn a_thread_is_boosted_until_it_releases_what_it_locked_in_any_way() {
    let (runtime, lock) = (one_worker(), mutex());
    let ways: [&dyn Fn() -> _; 4] = [
        &|| lock.try_lock().unwrap(),
        &|| lock.blocking_lock(),
        &|| lock.blocking_lock_timeout(Duration::MAX).unwrap(),
        &|| runtime.block_on(lock.lock()),
    ];
    for take in ways {
        let guard = take();
        let _high = waiter(9, lock);
        assert_eq!(
            (task::base_priority(), task::priority()),
            (normal(0), normal(9))
        );
        assert_eq!(own_level(), 0);
        drop(guard);
        assert_eq!(task::priority(), normal(0));
    }
}

#[test]
fn blocking_lock_timeout_waits_its_time_and_leaves_the_line() {
    let (lock, wait) = (mutex(), Duration::from_millis(5));
    let (_low, guard) = owner(1, lock);
    let start = Instant::now();
    assert_eq!(
        lock.blocking_lock_timeout(wait).err(),
        Some(LockTimeoutError::TimedOut)
    );
    assert!(start.elapsed() >= wait);
    drop(guard);
    assert!(lock.blocking_lock_timeout(Duration::ZERO).is_ok());
}

#[test]
fn a_thread_stops_lending_through_a_future_that_outlives_block_on() {
    let (runtime, held, wanted) = (one_worker(), mutex(), mutex());
    let (end, _guard) = owner(1, wanted);
    let _held = held.try_lock().unwrap();
    let _booster = waiter(9, held);
    let mut wait = wanted.lock().boxed();
    runtime.block_on(async {
        assert!(poll!(&mut wait).is_pending());
        assert_eq!(end.priority(), normal(9));
    });
    assert_eq!(end.priority(), normal(1));
}

#[test]
fn a_boosted_thread_gets_its_exact_policy_back() {
    let Some(_turn) = turn() else { return };
    let policies = [
        (SCHED_OTHER, 0),
        (SCHED_OTHER | SCHED_RESET_ON_FORK, 0),
        (SCHED_BATCH, 0),
        (SCHED_IDLE, 0),
        (SCHED_RR, 10),
        (SCHED_FIFO, 20),
        (SCHED_RR | SCHED_RESET_ON_FORK, 30),
    ];
    for (policy, level) in policies {
        let lock = mutex();
        let thread = Watched::spawn(0, move || {
            // SAFETY: the call takes no pointer.
            assert_eq!(unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, 19) }, 0);
            kernel::set_policy(policy, level).unwrap();
            let (before, own) = (
                scheduling(),
                Priority::try_realtime(level).unwrap_or_default(),
            );
            let guard = lock.try_lock().unwrap();
            let [_lower, higher] = [60, 80].map(|n| Actor::at(realtime(n)).start(lock.lock()));
            assert_eq!(own_level(), 80);
            assert_eq!(
                [task::base_priority(), Priority::of_current_thread()],
                [own; 2]
            );
            drop(higher);
            assert_eq!(own_level(), 60);
            drop(guard);
            assert_eq!(scheduling(), before);
        });
        thread.join();
    }
}

#[test]
fn a_lower_waiter_leaves_a_thread_as_it_is() {
    let Some(_turn) = turn() else { return };
    let lock = mutex();
    Watched::spawn(0, || {
        kernel::set_policy(SCHED_RR, 50).unwrap();
        let (before, _guard) = (scheduling(), lock.try_lock().unwrap());
        let _lower = Actor::at(realtime(40)).start(lock.lock());
        assert_eq!(scheduling(), before);
    })
    .join();
}

#[test]
fn a_threads_base_is_read_afresh_for_each_contention() {
    let Some(_turn) = turn() else { return };
    let lock = mutex();
    Watched::spawn(0, || {
        for level in [30, 10, 0, 50] {
            let guard = lock.try_lock().unwrap();
            kernel::set_level(level);
            let _high = Actor::at(realtime(40)).start(lock.lock());
            assert_eq!(own_level(), level.max(40));
            drop(guard);
            assert_eq!(own_level(), level);
        }
    })
    .join();
}

#[test]
fn a_real_time_thread_boosts_a_task_in_each_call_that_blocks() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock) = (one_worker(), mutex());
    let handle = runtime.handle().clone();
    let calls: [Box<dyn FnOnce() + Send>; 3] = [
        Box::new(|| drop(lock.blocking_lock())),
        Box::new(|| drop(lock.blocking_lock_timeout(Duration::MAX).unwrap())),
        Box::new(move || drop(handle.block_on(lock.lock()))),
    ];
    for call in calls {
        let low = Stall::holding(&runtime, normal(1), lock);
        let thread = Watched::spawn(0, || {
            kernel::set_policy(SCHED_RR | SCHED_RESET_ON_FORK, 70).unwrap();
            call();
        });
        until("the owner is raised", || kernel::level(low.tid) == 70);
        assert_eq!(low.task.priority(), realtime(70));
        drop(low);
        thread.join();
    }
}

#[test]
fn a_real_time_thread_lends_to_the_task_that_it_blocks_on() {
    let Some(_turn) = turn() else { return };
    let runtime = one_worker();
    let _stall = Stall::new(&runtime, normal(9));
    let (handle, task) = (
        runtime.handle().clone(),
        runtime.spawn(normal(1), async { own_level() }),
    );
    assert_eq!(
        Watched::spawn(70, move || handle.block_on(task))
            .join()
            .unwrap(),
        70
    );
}

#[test]
fn a_thread_that_times_out_takes_its_boost_back() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock) = (one_worker(), mutex());
    let low = Stall::holding(&runtime, normal(1), lock);
    let wait = || {
        lock.blocking_lock_timeout(Duration::from_millis(2))
            .is_err()
    };
    assert!(Watched::spawn(70, wait).join());
    assert_eq!(runtime.counters()[0].boosts, 1);
    assert_eq!(
        (low.task.priority(), kernel::level(low.tid)),
        (normal(1), 0)
    );
}

#[test]
fn a_real_time_task_boosts_a_thread_that_sleeps_in_block_on() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock, gate) = (one_worker(), mutex(), Gate::default());
    let (handle, inner) = (runtime.handle().clone(), gate.clone());
    let thread = Watched::spawn(0, move || {
        handle.block_on(async {
            let _guard = lock.lock().await;
            inner.pass().await;
        });
        own_level()
    });
    gate.reached_by(1);
    let high = contender(&runtime, realtime(80), lock);
    assert_eq!(thread.level(), 80);
    gate.open();
    assert_eq!(thread.join(), 0);
    output(high);
}

#[test]
fn a_blocking_closure_runs_at_its_priority_and_follows_its_boosts() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock) = (one_worker(), mutex());
    let levels = runtime.spawn_blocking(realtime(20), || {
        let (guard, base) = (lock.blocking_lock(), own_level());
        let runtime = Handle::current();
        runtime.spawn(realtime(80), lock.lock().map(drop));
        until("the closure is raised", || own_level() == 80);
        drop(guard);
        [base, own_level()]
    });
    assert_eq!(output(levels), [20, 20]);
}

#[test]
fn nobody_is_boosted_in_place_of_a_thread_that_has_exited() {
    let Some(_turn) = turn() else { return };
    for contended_at_exit in [false, true] {
        let (lock, locked, gate) = (mutex(), Gate::default(), Gate::default());
        let leaving = locked.clone();
        let locker = Watched::spawn(0, move || (lock.try_lock().unwrap(), leaving.block()).0);
        locked.reached_by(1);
        let _early = contended_at_exit.then(|| Actor::at(realtime(60)).start(lock.lock()));
        locked.open();
        let guard = locker.join();

        // One of these takes over the record of the thread that exited.
        let heirs = [(); 16].map(|()| {
            let (gate, own) = (gate.clone(), mutex());
            Watched::spawn(0, move || {
                let _guard = own.try_lock();
                gate.block();
                task::priority()
            })
        });
        gate.reached_by(heirs.len());
        let mut high = Actor::at(realtime(80)).start(lock.lock());
        assert!(heirs.iter().all(|heir| heir.level() == 0));
        gate.open();
        assert_eq!(heirs.map(Watched::join), [Priority::MIN; 16]);
        drop(guard);
        drop(high.collect());
    }
}

#[test]
fn a_thread_that_leaves_block_on_by_a_panic_stops_lending() {
    let (runtime, held) = (one_worker(), mutex());
    let _held = held.try_lock().unwrap();
    let _booster = waiter(9, held);
    let mut child = runtime.spawn(normal(1), pending::<()>());
    assert_panics(&["half-way"], || {
        runtime.block_on(async {
            assert!(poll!(&mut child).is_pending());
            assert_eq!(child.priority(), normal(9));
            panic!("half-way");
        })
    });
    assert_eq!(child.priority(), normal(1));
}
