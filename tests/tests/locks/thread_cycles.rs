//! A cycle of threads in which one waits with a timeout ends when that does.

use std::time::Duration;

use async_pi::sync::posix::{Options, PosixMutex};
use async_pi::sync::{PiCondvar, PiMutex};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::panics::assert_panics;
use async_pi_tests::tasks::leaked;
use async_pi_tests::threads::Watched;

/// Long enough that the cycle nearly always closes first. The outcome is the same if it does not.
const TIMEOUT: Duration = Duration::from_millis(200);

/// Starts a thread that takes one lock by `hold`, and returns a function that lets it go on to its argument.
fn closer(hold: impl FnOnce(&dyn Fn()) + Send + 'static) -> impl FnOnce() {
    let gate = Gate::default();
    let go = gate.clone();
    let thread = Watched::spawn(0, move || hold(&|| go.block()));
    gate.reached_by(1);
    move || {
        gate.open();
        thread.join();
    }
}

#[test]
fn a_pi_mutex_lock_outlasts_a_cycle_that_it_closes_with_a_timed_one() {
    let [a, b]: &[PiMutex<()>; 2] = leaked();
    let close = closer(|pause| {
        let _b = b.lock();
        pause();
        drop(a.lock());
    });
    let timed = Watched::blocked_on(b, 0, || {
        let _a = a.lock();
        b.lock_timeout(TIMEOUT).is_err()
    });
    close();
    assert!(timed.join());
}

#[test]
fn a_posix_mutex_lock_outlasts_a_cycle_that_it_closes_with_a_timed_one() {
    let inheriting = |()| {
        &*Box::leak(Box::new(
            PosixMutex::new(Options::new().inherit(true), ()).unwrap(),
        ))
    };
    let [a, b] = [(); 2].map(inheriting);
    let close = closer(|pause| {
        let _b = b.lock().unwrap();
        pause();
        drop(a.lock().unwrap());
    });
    let timed = Watched::at_pi_futex(0, || {
        let _a = a.lock().unwrap();
        b.lock_timeout(TIMEOUT).is_err()
    });
    close();
    assert!(timed.join());
}

/// A thread that holds `outer` while it waits on `condvar`, and then ends as `end` says.
fn sleeper(
    [outer, inner]: &'static [PiMutex<bool>; 2],
    condvar: &'static PiCondvar,
    end: fn(&dyn Fn()),
) -> Watched<()> {
    let thread = Watched::spawn(0, move || {
        let _outer = outer.lock();
        end(&|| {
            let mut waits = inner.lock();
            *waits = true;
            drop(condvar.wait(waits));
        });
    });
    until("it waits", || *inner.lock());
    thread
}

#[test]
fn a_notification_that_closes_a_cycle_with_a_timed_lock_arrives() {
    let (locks @ [outer, inner], condvar) = (leaked(), leaked());
    let waiter = sleeper(locks, condvar, |wait| wait());
    let timed = Watched::blocked_on(outer, 0, || {
        let _inner = inner.lock();
        outer.lock_timeout(TIMEOUT).is_err()
    });
    assert!(condvar.notify_one());
    assert!(timed.join());
    waiter.join();
}

#[test]
fn a_notification_that_closes_a_cycle_for_good_ends_in_a_panic_and_no_hang() {
    let (locks @ [outer, inner], condvar) = (leaked(), leaked());
    let waiter = sleeper(locks, condvar, |wait| assert_panics(&["deadlock"], wait));
    let other = Watched::blocked_on(outer, 0, || drop((inner.lock(), outer.lock())));
    assert!(condvar.notify_one());
    waiter.join();
    other.join();
}
