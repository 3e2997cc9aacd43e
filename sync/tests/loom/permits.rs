//! The word and the slots of a read-write lock or a semaphore, against the way into the graph.

use std::sync::Arc;

use async_pi_graph::model::{self, level_of, settle, starving, unexplored};
use async_pi_kernel::{Parker, tid};
use async_pi_sync::{AsyncPiRwLock, AsyncPiSemaphore};

use crate::actors::{Checked, increment, join, spawn_at, start};

/// Loom itself checks that no write races with another use.
struct Shared(Checked);

// SAFETY: a race fails the model.
unsafe impl Sync for Shared {}

type Lock = Arc<AsyncPiRwLock<Shared>>;

fn lock() -> Lock {
    Arc::new(AsyncPiRwLock::new(Shared(Checked::new(0))))
}

#[test]
fn loom_a_reader_and_a_writer_never_overlap() {
    model::check(|| {
        let lock = lock();
        let other = lock.clone();
        let writer = spawn_at(0, move || increment(&other.blocking_write().0));
        assert!(lock.blocking_read().0.get() <= 1);
        join(writer);
        assert_eq!(lock.try_write().expect("it is free").0.get(), 1);
    });
}

#[test]
fn loom_takers_that_race_for_slots_lose_no_permit() {
    model::check(|| {
        let semaphore = Arc::new(AsyncPiSemaphore::new(3));
        let (kept, other) = (semaphore.try_acquire(), semaphore.clone());
        let racer = spawn_at(0, move || drop(other.try_acquire().expect("one is left")));
        drop((semaphore.try_acquire().expect("one is left"), kept));
        join(racer);
        assert_eq!(semaphore.available_permits(), 3);
    });
}

#[test]
fn loom_closing_ends_a_wait_whenever_it_begins() {
    model::check(|| {
        let semaphore = Arc::new(AsyncPiSemaphore::new(1));
        let (permit, other) = (semaphore.try_acquire(), semaphore.clone());
        let waiter = spawn_at(0, move || other.blocking_acquire_many(2).is_err());
        drop(permit);
        semaphore.close();
        assert!(join(waiter));
        assert_eq!(semaphore.available_permits(), 1);
    });
}

#[test]
fn loom_a_writer_dropped_as_it_is_granted_lets_a_reader_in() {
    model::check(|| {
        let lock = lock();
        let guard = lock.blocking_read();
        let (writer, other) = (start(lock.clone().write_owned()), lock.clone());
        let canceller = spawn_at(0, move || drop(writer));
        drop(guard);
        drop(other.blocking_read());
        join(canceller);
        assert!(lock.try_write().is_ok());
    });
}

#[test]
fn loom_a_reader_starved_anywhere_holds_up_no_higher_writer() {
    model::check_starved_anywhere(|| {
        model::set_level(tid(), 80);
        let (lock, go) = (lock(), Arc::new(Parker::new()));
        let (read, told) = (lock.clone(), go.clone());
        let reader = unexplored(|| {
            let reader = spawn_at(0, move || {
                drop(read.blocking_read());
                told.park(None);
                drop(read.blocking_read());
                level_of(tid())
            });
            settle();
            reader
        });
        go.unpark();
        starving(|| increment(&lock.blocking_write().0));
        assert_eq!(join(reader), 0);
    });
}
