//! `PosixMutex` between the threads of one process, in both private and shared memory.

mod posix_support;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{io, mem, panic, thread};

use async_pi_sync::posix::{LockError, PosixMutex};
use posix_support::*;

const BRIEF: Duration = Duration::from_millis(10);

/// Has a thread write 7 and end with the lock held.
fn die_holding(mutex: &PosixMutex<u64>) {
    on_another_thread(|| {
        let mut guard = mutex.lock().unwrap();
        guard.with(|value| *value = 7);
        mem::forget(guard);
    });
}

fn panic_in(work: impl FnOnce()) {
    panic::catch_unwind(panic::AssertUnwindSafe(work)).unwrap_err();
}

#[test]
fn no_update_is_lost_under_contention() {
    for mutex in mutexes(ALL) {
        let add = || {
            mutex.lock().unwrap().with(|count| {
                let seen = *count;
                thread::yield_now();
                *count = seen + 1;
            })
        };
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..50).for_each(|_| add()));
            }
        });
        assert_eq!(mutex.lock().unwrap().with(|count| *count), 200, "{mutex:?}");
    }
}

#[test]
fn relocking_is_an_error_and_leaves_the_lock_held() {
    for mutex in mutexes(ALL) {
        let guard = mutex.lock().unwrap();
        assert!(matches!(
            mutex.lock_timeout(PATIENCE),
            Err(LockError::Deadlock)
        ));
        assert_eq!(
            io::Error::from(mutex.lock().unwrap_err()).kind(),
            io::ErrorKind::Deadlock
        );
        assert!(matches!(mutex.try_lock(), Err(LockError::WouldBlock)));
        on_another_thread(|| assert!(matches!(mutex.try_lock(), Err(LockError::WouldBlock))));
        drop(guard);
        assert!(mutex.try_lock().is_ok());
    }
}

#[test]
fn a_timed_lock_never_gives_up_early() {
    for mutex in mutexes(ALL) {
        let _guard = mutex.lock_timeout(Duration::ZERO).unwrap();
        on_another_thread(|| {
            let start = Instant::now();
            assert!(matches!(
                mutex.lock_timeout(BRIEF),
                Err(LockError::TimedOut)
            ));
            assert!(start.elapsed() >= BRIEF);
        });
    }
}

#[test]
fn the_longest_timeout_waits_for_the_unlock() {
    for mutex in mutexes(ALL) {
        thread::scope(|scope| {
            let guard = mutex.lock().unwrap();
            let waiter = spawn_blocked(scope, || mutex.lock_timeout(Duration::MAX).is_ok());
            drop(guard);
            assert!(waiter.join().unwrap());
        });
    }
}

#[test]
fn a_timeout_ends_a_cycle_of_threads() {
    for (first, second) in mutexes(ALL).zip(mutexes(ALL)) {
        thread::scope(|scope| {
            let guard = first.lock().unwrap();
            let other = spawn_blocked(scope, || {
                let _second = second.lock().unwrap();
                first.lock().is_ok()
            });
            assert!(matches!(
                second.lock_timeout(BRIEF),
                Err(LockError::TimedOut)
            ));
            drop(guard);
            assert!(other.join().unwrap());
        });
    }
}

#[test]
fn every_locker_is_told_of_a_death_until_one_repairs() {
    for mutex in mutexes([ROBUST, BOTH]) {
        die_holding(&mutex);
        assert_eq!(expect_death(mutex.try_lock()).with(|value| *value), 7);
        drop(expect_death(mutex.lock_timeout(PATIENCE)));
        on_another_thread(|| mem::forget(expect_death(mutex.lock())));
        panic_in(|| drop(expect_death(mutex.lock()).repair(|_| panic!("in the repair"))));

        let guard = expect_death(mutex.lock()).repair(|value| *value = 1);
        on_another_thread(|| assert!(matches!(mutex.try_lock(), Err(LockError::WouldBlock))));
        drop(guard);
        assert_eq!(mutex.lock().unwrap().with(|value| *value), 1);
    }
}

#[test]
fn an_abandoned_mutex_turns_away_present_and_future_lockers() {
    for mutex in mutexes([ROBUST, BOTH]) {
        die_holding(&mutex);
        let refused = || matches!(mutex.lock_timeout(PATIENCE), Err(LockError::NotRecoverable));
        thread::scope(|scope| {
            let recovery = expect_death(mutex.lock());
            let waiters = [(); 2].map(|()| spawn_blocked(scope, refused));
            recovery.abandon();
            assert_eq!(waiters.map(|waiter| waiter.join().unwrap()), [true; 2]);
        });
        assert!(matches!(mutex.try_lock(), Err(LockError::NotRecoverable)));
        assert!(on_another_thread(refused));
    }
}

#[test]
fn a_mutex_that_is_not_robust_is_never_taken_from_a_dead_owner() {
    for mutex in mutexes([PLAIN]) {
        die_holding(&mutex);
        assert!(matches!(
            mutex.lock_timeout(BRIEF),
            Err(LockError::TimedOut)
        ));
    }
    for mutex in mutexes([INHERIT]) {
        die_holding(&mutex);
        assert!(matches!(mutex.try_lock(), Err(LockError::NotRecoverable)));
        assert!(matches!(mutex.lock(), Err(LockError::NotRecoverable)));
    }
}

#[test]
fn a_panic_counts_as_a_death_only_if_the_mutex_is_robust() {
    for options in ALL {
        let mutex = PosixMutex::new(options, ()).unwrap();
        panic_in(|| {
            mutex
                .lock()
                .unwrap()
                .with(|()| panic!("with the lock held"))
        });
        match options {
            ROBUST | BOTH => drop(expect_death(mutex.lock())),
            _ => assert!(mutex.lock().is_ok()),
        }
    }
}

#[test]
fn locking_in_a_destructor_during_a_panic_is_no_death() {
    struct CountOnDrop<'a>(&'a PosixMutex<u64>);
    impl Drop for CountOnDrop<'_> {
        fn drop(&mut self) {
            self.0.lock().unwrap().with(|count| *count += 1);
        }
    }
    let mutex = PosixMutex::new(BOTH, 0).unwrap();
    panic_in(|| {
        let _counter = CountOnDrop(&mutex);
        panic!("before the destructor");
    });
    assert_eq!(mutex.lock().unwrap().with(|count| *count), 1);
}

/// The kernel walks the robust list from the newest lock. Had that one been unmapped or reused, it
/// would never reach the older one.
#[test]
fn dropping_a_mutex_with_a_leaked_guard_keeps_the_robust_list_whole() {
    for newer in mutexes([ROBUST, BOTH]) {
        let older = PosixMutex::new(ROBUST, 0_u64).unwrap();
        on_another_thread(|| {
            mem::forget(older.lock().unwrap());
            mem::forget(newer.lock().unwrap());
            drop(newer);
            mem::forget(PosixMutex::new(ROBUST, 0_u64));
        });
        drop(expect_death(older.try_lock()));
    }
}

#[test]
fn the_value_is_dropped_with_the_mutex_even_after_a_leak() {
    let value = Arc::new(());
    let [unused, leaked] = [(); 2].map(|()| PosixMutex::new(BOTH, Arc::clone(&value)).unwrap());
    mem::forget(leaked.lock());
    assert_eq!(Arc::strong_count(&value), 3);
    drop((unused, leaked));
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn the_owner_is_boosted_only_by_an_inheriting_mutex_and_only_until_it_unlocks() {
    if !realtime_allowed(30) {
        return;
    }
    let owner = current_tid();
    for mutex in mutexes(ALL) {
        let inherits = matches!(mutex.options(), INHERIT | BOTH);
        let turn = AtomicU32::new(0);
        thread::scope(|scope| {
            let (guard, start) = (mutex.lock().unwrap(), Instant::now());
            let waiters = [(10, 10), (30, 30), (20, 30)].map(|(level, boost)| {
                let (mutex, turn) = (&mutex, &turn);
                let waiter = spawn_blocked(scope, move || {
                    assert!(become_realtime(level));
                    mutex.lock().unwrap().with(|_| turn.fetch_add(1, SeqCst))
                });
                wait_until(|| effective_level(owner) == inherits.then_some(boost));
                waiter
            });
            drop(guard);
            assert_eq!(effective_level(owner), None);
            let turns = waiters.map(|waiter| waiter.join().unwrap());
            // A waiter that has begun to ask again can be passed.
            let is_ordered = inherits && start.elapsed() < Duration::from_millis(10);
            assert!(
                !is_ordered || turns == [2, 0, 1],
                "served in the order {turns:?}"
            );
        });
    }
}
