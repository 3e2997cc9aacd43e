//! `PiMutex`, the mutex for threads.

use std::time::{Duration, Instant};
use std::{mem, thread};

use async_pi::sync::{LockTimeoutError, PiMutex};
use async_pi_tests::kernel::own_level;
use async_pi_tests::order::{Log, until};
use async_pi_tests::panics::assert_panics;
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::leaked;
use async_pi_tests::threads::Watched;

type Mutex<T = ()> = &'static PiMutex<T>;

/// Starts a thread, and returns it with its futex operation once the kernel has it wait for `lock`.
fn blocked<T: Send + 'static>(
    lock: Mutex,
    level: u8,
    body: impl FnOnce() -> T + Send + 'static,
) -> (Watched<T>, libc::c_int) {
    let (thread, mut operation) = (Watched::blocked_on(lock, level, body), 0);
    until("the thread waits for a lock", || {
        operation = thread.futex_operation().unwrap_or(0);
        [libc::FUTEX_LOCK_PI, libc::FUTEX_LOCK_PI2].contains(&(operation & libc::FUTEX_CMD_MASK))
    });
    (thread, operation)
}

#[test]
fn no_update_is_lost_between_threads() {
    let count: Mutex<u32> = leaked();
    let add = || {
        for _ in 0..500 {
            let mut count = count.lock();
            let seen = *count;
            thread::yield_now();
            *count = seen + 1;
        }
    };
    thread::scope(|scope| drop([(); 4].map(|()| scope.spawn(add))));
    assert_eq!(*count.lock(), 2000);
}

#[test]
fn try_lock_fails_while_the_mutex_is_held() {
    let mut lock = PiMutex::from(1);
    let guard = lock.lock();
    assert!(lock.try_lock().is_err());
    assert_eq!(format!("{lock:?} {guard}"), "PiMutex { data: <locked> } 1");
    drop(guard);
    *lock.try_lock().unwrap() += 1;
    *lock.get_mut() += 1;
    assert_eq!(lock.into_inner(), 3);
}

#[test]
fn a_timed_lock_waits_its_whole_time() {
    let (lock, wait): (Mutex, _) = (leaked(), Duration::from_millis(5));
    let _guard = lock.lock();
    let start = Instant::now();
    let error = Watched::spawn(0, move || lock.lock_timeout(wait).err()).join();
    assert_eq!(error, Some(LockTimeoutError::TimedOut));
    assert!(start.elapsed() >= wait);
}

#[test]
fn the_deadline_of_a_timed_lock_is_on_the_monotonic_clock() {
    let lock: Mutex = leaked();
    let guard = lock.lock();
    let (thread, operation) = blocked(lock, 0, || {
        lock.lock_timeout(Duration::from_secs(60)).is_ok()
    });
    // The first `FUTEX_LOCK_PI` always reads the wall clock, and the second only with a flag.
    assert_eq!(operation & !libc::FUTEX_PRIVATE_FLAG, libc::FUTEX_LOCK_PI2);
    drop(guard);
    assert!(thread.join());
}

#[test]
fn the_longest_timeouts_mean_never() {
    for timeout in [Duration::MAX, Duration::from_secs(1 << 62)] {
        let lock: Mutex = leaked();
        let guard = lock.lock();
        let (thread, _) = blocked(lock, 0, move || lock.lock_timeout(timeout).is_ok());
        drop(guard);
        assert!(thread.join());
    }
}

#[test]
fn locking_twice_panics_and_is_an_error_from_the_timed_form() {
    let lock: Mutex = leaked();
    let guard = lock.lock();
    assert_panics(&["deadlock", "already holds"], || lock.lock());
    assert_eq!(
        lock.lock_timeout(Duration::MAX).err(),
        Some(LockTimeoutError::Deadlock)
    );
    drop(guard);
    assert!(lock.try_lock().is_ok());
}

#[test]
fn closing_a_cycle_of_threads_panics_instead_of_hanging() {
    let [a, b]: [Mutex; 2] = [leaked(), leaked()];
    let guard = a.lock();
    let (other, _) = blocked(a, 0, || drop((b.lock(), a.lock())));
    until("the other thread sleeps on the first lock", || {
        b.try_lock().is_err()
            && b.lock_timeout(Duration::ZERO).err() == Some(LockTimeoutError::Deadlock)
    });
    assert_panics(&["deadlock", "one order"], || b.lock());
    drop(guard);
    other.join();
}

#[test]
fn a_panic_unlocks_without_poisoning() {
    let lock: Mutex<u32> = leaked();
    assert_panics(&["half-way"], || {
        let mut guard = lock.lock();
        *guard = 1;
        panic!("half-way");
    });
    assert_eq!(*lock.lock(), 1);
}

#[test]
fn locking_what_an_exited_thread_leaked_says_so() {
    let lock: Mutex = leaked();
    Watched::spawn(0, || mem::forget(lock.lock())).join();
    assert_panics(&["exited", "robust"], || lock.lock());
}

#[test]
fn the_owner_inherits_and_waiters_are_served_by_level() {
    let Some(_turn) = turn() else { return };
    let (lock, log): (Mutex, _) = (leaked(), Log::default());
    let guard = lock.lock();
    let waiters = [(30, 30), (70, 70), (50, 70)].map(|(level, inherited)| {
        let log = log.clone();
        let (thread, _) = blocked(lock, level, move || {
            let _guard = lock.lock();
            log.push(level);
        });
        until("the owner inherits", || own_level() == inherited);
        thread
    });
    drop(guard);
    assert_eq!(own_level(), 0);
    waiters.into_iter().for_each(Watched::join);
    assert_eq!(log.events(), [70, 50, 30]);
}

/// The order in which threads at these levels get a lock for which they have waited through several reminders.
fn order_after_a_long_wait(levels: &[u8]) -> Vec<usize> {
    let (lock, log): (Mutex, _) = (leaked(), Log::default());
    let guard = lock.lock();
    let start = |(index, &level)| {
        let log = log.clone();
        let waiter = Watched::spawn(level, move || {
            let _guard = lock.lock();
            log.push(index);
        });
        until("the thread is in line", || waiter.is_blocked_on(lock));
        waiter
    };
    let waiters: Vec<_> = levels.iter().enumerate().map(start).collect();
    thread::sleep(Duration::from_micros(fastrand::u64(2000..6000)));
    drop(guard);
    waiters.into_iter().for_each(Watched::join);
    log.events()
}

#[test]
fn equals_keep_their_order_however_long_they_wait() {
    for _ in 0..20 {
        assert_eq!(order_after_a_long_wait(&[0; 5]), [0, 1, 2, 3, 4]);
    }
}

#[test]
fn a_waiter_that_is_asking_again_is_not_passed() {
    let Some(_turn) = turn() else { return };
    for _ in 0..100 {
        assert_eq!(order_after_a_long_wait(&[30, 70, 30, 50]), [1, 3, 0, 2]);
    }
}
