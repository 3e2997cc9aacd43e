//! `PiCondvar`, the condition variable for threads.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use async_pi::sync::{PiCondvar, PiMutex};
use async_pi_tests::kernel::{self, own_level};
use async_pi_tests::order::until;
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{leaked, normal, one_worker, output};
use async_pi_tests::threads::Watched;

/// A condvar with its mutex.
#[derive(Default)]
struct Room {
    state: PiMutex<State>,
    condvar: PiCondvar,
}

#[derive(Default)]
struct State {
    entered: usize,
    /// The names of those who have left, in order.
    left: Vec<u8>,
}

impl Room {
    /// Waits, and returns whether that timed out.
    fn sleep(&self, name: u8, timeout: Duration) -> bool {
        let mut state = self.state.lock();
        state.entered += 1;
        let (mut state, result) = self.condvar.wait_timeout(state, timeout);
        assert!(self.state.try_lock().is_err());
        state.left.push(name);
        result.timed_out()
    }

    /// Calls `start`, and returns once one more thread waits.
    fn admit<T>(&self, start: impl FnOnce() -> T) -> T {
        let before = self.state.lock().entered;
        let started = start();
        until("it waits", || self.state.lock().entered > before);
        started
    }

    fn sleeper(&'static self, level: u8) -> Watched<bool> {
        self.admit(|| Watched::spawn(level, move || self.sleep(level, Duration::MAX)))
    }

    fn left_by(&self, count: usize) -> Vec<u8> {
        until("enough have left", || self.state.lock().left.len() >= count);
        self.state.lock().left.clone()
    }
}

#[test]
fn no_notification_is_lost_between_a_waiters_unlock_and_its_sleep() {
    let (count, condvar): (&PiMutex<u32>, &PiCondvar) = (leaked(), leaked());
    let player = |parity| {
        Watched::spawn(0, move || {
            for _ in 0..2000 {
                *condvar.wait_while(count.lock(), |count| *count % 2 != parity) += 1;
                condvar.notify_one();
            }
        })
    };
    [0, 1].map(player).into_iter().for_each(Watched::join);
    assert_eq!(*count.lock(), 4000);
}

#[test]
fn two_notifications_at_once_both_count() {
    for _ in 0..100 {
        let (room, together): (&Room, _) = (leaked(), Barrier::new(2));
        let sleepers = [0; 2].map(|level| room.sleeper(level));
        let notify = || {
            together.wait();
            assert!(room.condvar.notify_one());
        };
        thread::scope(|scope| drop([scope.spawn(notify), scope.spawn(notify)]));
        assert_eq!(sleepers.map(Watched::join), [false; 2]);
    }
}

#[test]
fn notify_one_takes_one_waiter_and_notify_all_the_rest() {
    let room: &Room = leaked();
    assert!(!room.condvar.notify_one());
    let sleepers = [0; 4].map(|level| room.sleeper(level));
    assert!(room.condvar.notify_one());
    room.left_by(1);
    assert_eq!(room.condvar.notify_all(), 3);
    assert_eq!(sleepers.map(Watched::join), [false; 4]);
}

#[test]
fn a_timed_wait_takes_its_whole_time_and_leaves_the_condvar() {
    let (room, timeout): (&Room, _) = (leaked(), Duration::from_millis(5));
    let start = Instant::now();
    assert!(room.sleep(0, timeout));
    assert!(start.elapsed() >= timeout);
    assert!(!room.condvar.notify_one());
}

#[test]
fn a_timed_wait_that_expires_while_another_holds_the_mutex_waits_for_it() {
    let room: &Room = leaked();
    until("the mutex is taken before a wait expires", || {
        let sleep = || room.sleep(0, Duration::from_millis(20));
        let sleeper = room.admit(|| Watched::spawn(0, sleep));
        let state = room.state.lock();
        let in_time = state.entered > state.left.len();
        if in_time {
            until("it has gone on to wait for the mutex", || {
                let operation = sleeper.futex_operation().unwrap_or(0);
                operation & libc::FUTEX_CMD_MASK == libc::FUTEX_LOCK_PI
            });
            assert_eq!(state.entered, state.left.len() + 1);
        }
        drop(state);
        assert!(sleeper.join());
        in_time
    });
}

#[test]
fn a_notification_that_came_in_time_counts_though_the_mutex_comes_late() {
    let room: &Room = leaked();
    let timeout = Duration::from_millis(20);
    until("a notification comes in time", || {
        let sleeper = room.admit(|| Watched::spawn(0, move || room.sleep(0, timeout)));
        let state = room.state.lock();
        let notified = room.condvar.notify_one();
        let expired = Instant::now() + 2 * timeout;
        until("its time is up", || Instant::now() > expired);
        drop(state);
        assert_eq!(sleeper.join(), !notified);
        notified
    });
}

#[test]
fn blocking_closures_are_notified_by_their_normal_priorities() {
    let (runtime, room): (_, &Room) = (one_worker(), leaked());
    let sleepers = [1, 2, 3, 9].map(|level| {
        let sleep = move || room.sleep(level, Duration::MAX);
        room.admit(|| runtime.spawn_blocking(normal(level), sleep))
    });
    for count in 1..=4 {
        assert!(room.condvar.notify_one());
        assert_eq!(room.left_by(count), [9, 3, 2, 1][..count]);
    }
    assert_eq!(sleepers.map(output), [false; 4]);
}

#[test]
fn notified_threads_boost_the_owner_and_leave_by_level() {
    let Some(_turn) = turn() else { return };
    let room: &Room = leaked();
    let sleepers = [10, 30, 20, 90].map(|level| room.sleeper(level));
    assert!(room.condvar.notify_one());
    assert_eq!(room.left_by(1), [90]);
    for sleeper in &sleepers[..3] {
        until("it sleeps", || kernel::is_asleep(sleeper.tid));
    }

    let state = room.state.lock();
    assert_eq!(own_level(), 0);
    assert_eq!(room.condvar.notify_all(), 3);
    assert_eq!(own_level(), 30);
    drop(state);
    assert_eq!(room.left_by(4), [90, 30, 20, 10]);
}

#[test]
fn notify_all_releases_more_waiters_than_one_batch() {
    let room: &Room = leaked();
    let sleep = |name| thread::spawn(move || room.sleep(name, Duration::MAX));
    let sleepers: Vec<_> = (0..50).map(|name| room.admit(|| sleep(name))).collect();
    room.condvar.notify_all();
    for sleeper in sleepers {
        assert!(!sleeper.join().unwrap());
    }
    assert_eq!(room.state.lock().left.len(), 50);
}
