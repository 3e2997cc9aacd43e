//! A `PiMutex` is a lock of the kernel's, and still its owner inherits where the kernel would not have
//! it do so: departures 1 and 3 of [`lines`](crate::lines).

use async_pi::sync::PiMutex;
use async_pi::{JoinHandle, Runtime};
use async_pi_tests::order::Gate;
use async_pi_tests::realtime;
use async_pi_tests::tasks::{self, Mutex, contender, leaked, mutex, one_worker};
use async_pi_tests::threads::Watched;

/// Raises `thread`, which owns `handle`, until the task is aborted.
fn boost(runtime: &Runtime, thread: &Watched<()>, handle: Mutex, level: u8) -> JoinHandle<()> {
    let task = contender(runtime, tasks::realtime(level), handle);
    thread.reaches(level);
    task
}

fn withdraw(boost: JoinHandle<()>) {
    boost.abort();
    assert!(tasks::outcome(boost).unwrap_err().is_cancelled());
}

#[test]
fn an_owner_that_loses_a_boost_falls_only_to_those_it_left_in_line() {
    let Some(_turn) = realtime::turn() else {
        return;
    };
    let (runtime, handle, gate) = (one_worker(), mutex(), Gate::default());
    let lock = leaked::<PiMutex<()>>();
    let first = lock.lock();
    let owner = Watched::blocked_on(lock, 0, {
        let gate = gate.clone();
        move || {
            let _guards = (handle.blocking_lock(), lock.lock());
            gate.block();
        }
    });
    let booster = boost(&runtime, &owner, handle, 80);
    let waiter = Watched::blocked_on(lock, 50, || drop(lock.lock()));

    drop(first);
    gate.reached_by(1);
    withdraw(booster);
    let level = owner.level();
    gate.open();
    owner.join();
    waiter.join();
    assert_eq!(level, 50);
}

#[test]
fn a_waiter_that_fell_in_line_does_not_hide_one_at_another_lock() {
    let Some(_turn) = realtime::turn() else {
        return;
    };
    let (runtime, handle, gate) = (one_worker(), mutex(), Gate::default());
    let [outer, inner] = leaked::<[PiMutex<()>; 2]>();
    let first = inner.lock();
    let owner = Watched::blocked_on(inner, 20, {
        let gate = gate.clone();
        move || {
            let _guards = (outer.lock(), inner.lock());
            gate.block();
        }
    });
    let fallen = Watched::blocked_on(inner, 10, || drop((handle.blocking_lock(), inner.lock())));
    withdraw(boost(&runtime, &fallen, handle, 80));
    fallen.reaches(10);

    drop(first);
    gate.reached_by(1);
    let waiter = Watched::blocked_on(outer, 50, || drop(outer.lock()));
    let level = owner.level();
    gate.open();
    [owner, fallen, waiter].into_iter().for_each(Watched::join);
    assert_eq!(level, 50);
}
