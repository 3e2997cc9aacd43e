//! A grant against a cancellation, a thief, and the end of a poll.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use async_pi_graph::Blocker;
use async_pi_graph::model::{self, level_of, settle, starving, unexplored};
use async_pi_kernel::{Parker, tid};
use async_pi_sync::{AsyncPiMutex, Priority, with_priority};

use crate::actors::{Checked, JoinHandle, block_on_foreign, increment, join, spawn_at, start};

type Counter = Arc<AsyncPiMutex<Checked>>;

fn counter() -> Counter {
    Arc::new(AsyncPiMutex::new(Checked::new(0)))
}

/// A thread that is asleep in the line of a held mutex, and will increment it.
fn waiter_at(level: u8, mutex: &Counter) -> JoinHandle<()> {
    let mutex = mutex.clone();
    unexplored(|| {
        let waiter = spawn_at(level, move || increment(&mutex.blocking_lock()));
        settle();
        waiter
    })
}

#[test]
fn loom_a_waiter_dropped_as_it_is_granted_passes_the_lock_on() {
    model::check(|| {
        let mutex = counter();
        let guard = mutex.blocking_lock();
        let top = with_priority(Priority::realtime(80), mutex.clone().lock_owned());
        let top = start(top);
        let second = waiter_at(50, &mutex);
        assert_eq!(level_of(tid()), 80);

        let canceller = spawn_at(0, move || drop(top));
        increment(&guard);
        drop(guard);
        assert_eq!(level_of(tid()), 0);
        [second, canceller].into_iter().for_each(join);
        assert_eq!(mutex.try_lock().expect("it is free").get(), 2);
    });
}

#[test]
fn loom_the_last_waiter_dropped_during_the_unlock_leaves_the_mutex_free() {
    model::check(|| {
        let mutex = counter();
        let guard = mutex.blocking_lock();
        let only = start(mutex.clone().lock_owned());
        let canceller = spawn_at(0, move || drop(only));
        drop(guard);
        join(canceller);
        assert!(mutex.try_lock().is_ok());
    });
}

#[test]
fn loom_a_pending_owner_that_is_robbed_gets_the_lock_later() {
    model::check(|| {
        let mutex = counter();
        let guard = mutex.blocking_lock();
        let waiter = waiter_at(0, &mutex);
        let thief = spawn_at(80, {
            let mutex = mutex.clone();
            move || mutex.try_lock().map(|count| increment(&count)).is_ok()
        });
        drop(guard);
        join(waiter);
        let stole = join(thief);
        let count = mutex.try_lock().expect("it is free").get();
        assert_eq!(count, 1 + u32::from(stole));
    });
}

/// The first lock future is polled once, as a forgotten branch of a `select!` is. The unlock can fall
/// anywhere in that poll or the next ones.
fn a_forgotten_future_keeps_nobody_out(waker_of_forgotten: Option<&'static Waker>) {
    model::check(move || {
        let mutex = counter();
        let guard = block_on_foreign(mutex.clone().lock_owned());
        let owner = spawn_at(0, move || increment(&guard));
        let mut forgotten = pin!(mutex.lock());
        let first_poll = poll_fn(|cx| {
            let waker = waker_of_forgotten.unwrap_or(cx.waker());
            Poll::Ready(forgotten.as_mut().poll(&mut Context::from_waker(waker)))
        });
        drop(Blocker::enter("a test", |it| it.poll(pin!(first_poll))));
        assert_eq!(mutex.blocking_lock().get(), 1);
        join(owner);
    });
}

#[test]
fn loom_a_grant_that_nobody_collects_lapses() {
    a_forgotten_future_keeps_nobody_out(None);
}

#[test]
fn loom_a_grant_lapses_whatever_waker_the_future_left() {
    a_forgotten_future_keeps_nobody_out(Some(Waker::noop()));
}

#[test]
fn loom_an_owner_starved_anywhere_in_its_unlock_holds_up_no_higher_thread() {
    model::check_starved_anywhere(|| {
        model::set_level(tid(), 80);
        let (mutex, second, go) = (counter(), counter(), Arc::new(Parker::new()));
        let threads = unexplored(|| {
            let (held, told) = (mutex.clone(), go.clone());
            let owner = spawn_at(0, move || {
                let _guard = held.blocking_lock();
                told.park(None);
            });
            settle();
            // The owner will have to call this one's waker. Its thread is real-time, because nothing
            // hurries another executor.
            let (outer, inner) = (second.clone(), mutex.clone());
            let next = async move {
                let _outer = outer.lock().await;
                drop(inner.lock().await);
            };
            let next = with_priority(Priority::normal(1), next);
            let guest = spawn_at(1, move || block_on_foreign(next));
            settle();
            [owner, guest]
        });
        go.unpark();
        // Asking for the first mutex would steal the grant, which needs nothing of the old owner.
        starving(|| drop(second.blocking_lock()));
        threads.into_iter().for_each(join);
    });
}
