//! The new owner of a thread lock inherits from those left waiting, however soon it is lowered.
//!
//! Linux forgets them at the hand-over. Each kind of lock is checked for its waiters asking again. A waiter for
//! a `PosixMutex` can be passed while it does so, and then nobody is left to inherit from.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use async_pi::sync::posix::{Options, PosixMutex};
use async_pi::sync::{PiCondvar, PiMutex};
use async_pi_tests::kernel::{self, own_level};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{contender, leaked, mutex, one_worker, outcome, realtime};
use async_pi_tests::threads::Watched;

/// Runs its argument with a lock held.
trait WithLock: Fn(&mut dyn FnMut()) + Send + Copy + 'static {}
impl<F: Fn(&mut dyn FnMut()) + Send + Copy + 'static> WithLock for F {}

fn with_pi_mutex() -> impl WithLock {
    let lock: &PiMutex<()> = leaked();
    move |body: &mut dyn FnMut()| {
        let _guard = lock.lock();
        body();
    }
}

fn with_posix_mutex() -> impl WithLock {
    let lock = &*Box::leak(Box::new(
        PosixMutex::new(Options::new().inherit(true), ()).unwrap(),
    ));
    move |body: &mut dyn FnMut()| {
        let _guard = lock.lock().unwrap();
        body();
    }
}

/// What a thread at `level` does under the lock. `served` says that the one at 50 has had it.
fn take_turn(level: u8, served: &AtomicBool) {
    if level == 50 {
        served.store(true, Relaxed);
    } else if !served.load(Relaxed) {
        kernel::set_level(10);
        until("the owner inherits again", || own_level() == 50);
    }
}

fn owner_lowers_itself(with_lock: impl WithLock, levels: [u8; 2]) {
    let (mut threads, served) = (Vec::new(), leaked());
    with_lock(&mut || {
        threads.extend(levels.map(|level| {
            let mut body = move || take_turn(level, served);
            Watched::at_pi_futex(level, move || with_lock(&mut body))
        }));
    });
    threads.into_iter().for_each(Watched::join);
}

#[test]
fn an_owner_that_lowers_itself_inherits_whichever_waiter_came_first() {
    let Some(_turn) = turn() else { return };
    for levels in [[60, 50], [50, 60]] {
        owner_lowers_itself(with_pi_mutex(), levels);
        owner_lowers_itself(with_posix_mutex(), levels);
    }
}

#[test]
fn an_owner_that_came_from_a_condvar_inherits_from_those_notified_with_it() {
    let Some(_turn) = turn() else { return };
    let (count, condvar): (&PiMutex<u8>, &PiCondvar) = (leaked(), leaked());
    let served = leaked();
    let threads = [50, 60].map(|level| {
        Watched::spawn(level, move || {
            let mut count = count.lock();
            *count += 1;
            let _count = condvar.wait(count);
            take_turn(level, served);
        })
    });
    until("both wait", || *count.lock() == 2);
    let guard = count.lock();
    assert_eq!(condvar.notify_all(), 2);
    drop(guard);
    threads.into_iter().for_each(Watched::join);
}

/// The waiter is ordinary when it begins to wait, and the owner has its level only as a boost.
fn boosts_come_and_go(with_lock: impl WithLock) {
    let (runtime, [of_owner, of_waiter], release) =
        (one_worker(), [mutex(), mutex()], Gate::default());
    let (mut cast, boostable, served) = (None, Gate::default(), leaked::<AtomicBool>());
    boostable.open();
    with_lock(&mut || {
        let (gate, ready) = (release.clone(), boostable.clone());
        let owner = Watched::at_pi_futex(0, move || {
            let _boosted_for = of_owner.blocking_lock();
            ready.block();
            with_lock(&mut || gate.block());
        });
        let ready = boostable.clone();
        let waiter = Watched::at_pi_futex(0, move || {
            let _boosted_for = of_waiter.blocking_lock();
            ready.block();
            with_lock(&mut || served.store(true, Relaxed));
        });
        boostable.reached_by(2);
        let boosts = [(60, of_owner), (50, of_waiter)]
            .map(|(level, lock)| contender(&runtime, realtime(level), lock));
        cast = Some((owner, waiter, boosts));
    });
    let (owner, waiter, [owners_boost, _]) = cast.unwrap();
    owners_boost.abort();
    assert!(outcome(owners_boost).is_err());
    until("the owner inherits again", || {
        served.load(Relaxed) || owner.level() == 50
    });
    release.open();
    [owner, waiter].into_iter().for_each(Watched::join);
}

#[test]
fn an_owner_that_loses_its_boost_inherits_from_a_waiter_that_was_boosted_later() {
    let Some(_turn) = turn() else { return };
    boosts_come_and_go(with_pi_mutex());
    boosts_come_and_go(with_posix_mutex());
}
