//! The semaphore: who gets permits, who owns them, and its limits.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use async_pi::sync::{AsyncPiSemaphore, AsyncPiSemaphorePermit, TryAcquireError};
use async_pi_tests::panics::assert_panics;
use async_pi_tests::tasks::normal;
use futures::FutureExt;

use crate::actor::{Actor, Wait, serve};

type Semaphore = &'static AsyncPiSemaphore;
type Permit = AsyncPiSemaphorePermit<'static>;

fn semaphore(permits: usize) -> Semaphore {
    Box::leak(Box::new(AsyncPiSemaphore::new(permits)))
}

fn holder(level: u8, semaphore: Semaphore, count: u32) -> (Actor, Permit) {
    let actor = Actor::new(level);
    let permit = actor.run(semaphore.acquire_many(count)).unwrap();
    (actor, permit)
}

fn taker(level: u8, semaphore: Semaphore, count: u32) -> Wait<Permit> {
    Actor::new(level).start(semaphore.acquire_many(count).map(Result::unwrap))
}

#[test]
fn a_waiter_boosts_every_holder_until_it_has_its_permit() {
    let semaphore = semaphore(12);
    let mut holders: Vec<_> = (0..12).map(|_| holder(1, semaphore, 1)).collect();
    let mut waiter = taker(9, semaphore, 1);
    let all_at = |holders: &[(Actor, Permit)], level| {
        (holders.iter()).all(|(actor, _)| actor.priority() == normal(level))
    };
    assert!(all_at(&holders, 9));
    drop(holders.swap_remove(5));
    assert!(all_at(&holders, 1));
    drop((waiter.collect(), holders));
    assert_eq!(semaphore.available_permits(), 12);
}

#[test]
fn takers_are_served_by_priority_and_then_in_order() {
    let semaphore = semaphore(0);
    let mut takers = [2, 7, 2, 9, 7].map(|level| taker(level, semaphore, 1));
    semaphore.add_permits(1);
    assert_eq!(serve(&mut takers), [3, 1, 4, 0, 2]);
}

#[test]
fn permits_set_aside_follow_whoever_is_on_top() {
    let semaphore = semaphore(2);
    let (greedy, mut next) = (taker(5, semaphore, 3), taker(5, semaphore, 2));
    assert_eq!(semaphore.available_permits(), 0);
    assert_eq!(semaphore.forget_permits(1), 0);
    drop(holder(6, semaphore, 2));
    assert!(!next.is_woken());
    drop(greedy);
    assert_eq!(next.collect().num_permits(), 2);
}

#[test]
fn a_holder_that_waits_for_more_sustains_no_boost() {
    let semaphore = semaphore(2);
    let (actor, _permit) = holder(1, semaphore, 1);
    let _more = actor.start(semaphore.acquire_many(2));
    let outsider = taker(9, semaphore, 2);
    assert_eq!(actor.priority(), normal(9));
    drop(outsider);
    assert_eq!(actor.priority(), normal(1));
}

#[test]
fn forgotten_permits_and_no_permits_have_no_owner() {
    let semaphore = semaphore(1);
    let ((actor, permit), (idle, _none)) = (holder(1, semaphore, 1), holder(1, semaphore, 0));
    let waiter = taker(9, semaphore, 1);
    assert_eq!([actor.priority(), idle.priority()], [normal(9), normal(1)]);
    permit.forget();
    assert_eq!(actor.priority(), normal(1));
    assert!(!waiter.is_woken());
}

#[test]
fn split_permits_keep_their_owner_until_they_are_adopted_or_merged() {
    let semaphore = semaphore(3);
    let ((first, mut kept), second) = (holder(1, semaphore, 3), Actor::new(2));
    let levels = || [&first, &second].map(|actor| actor.priority().level());
    assert!(kept.split(4).is_none());
    let mut sent = kept.split(1).unwrap();
    let mut waiter = taker(9, semaphore, 3);
    assert_eq!(levels(), [9, 2]);
    let mut sent = second.step(move |_| {
        sent.adopt();
        sent
    });
    assert_eq!(levels(), [9, 9]);
    sent.merge(kept.split(2).unwrap());
    assert_eq!((levels(), sent.num_permits()), ([1, 9], 3));
    kept.merge(sent);
    assert_eq!(levels(), [1, 9]);
    drop(kept);
    assert_eq!(levels(), [1, 2]);
    drop(waiter.collect());
}

#[test]
fn closing_fails_every_waiter_and_ends_their_boosts() {
    let semaphore = semaphore(1);
    let (actor, permit) = holder(1, semaphore, 1);
    let wait = |_| Actor::new(9).start(semaphore.acquire());
    let mut waiters: Vec<_> = (0..40).map(wait).collect();
    semaphore.add_permits(1);
    semaphore.close();
    assert_eq!(actor.priority(), normal(1));
    for mut waiter in waiters.drain(..) {
        assert_eq!(
            waiter.collect().unwrap_err().to_string(),
            "semaphore closed"
        );
    }
    drop(permit);
    assert_eq!(semaphore.available_permits(), 2);
    for count in [0, 1] {
        let refusal = semaphore.try_acquire_many(count).unwrap_err();
        assert_eq!(refusal, TryAcquireError::Closed);
        assert!(semaphore.blocking_acquire_many(count).is_err());
    }
}

#[test]
fn it_counts_exactly_up_to_its_limit_and_panics_beyond() {
    const MAX: usize = AsyncPiSemaphore::MAX_PERMITS;
    let full = semaphore(MAX);
    let permits = [(); 3].map(|()| full.try_acquire_many(1000).unwrap());
    assert_eq!(full.available_permits(), MAX - 3000);
    drop(permits);
    assert_panics(&["MAX_PERMITS"], || full.add_permits(1));
    assert_eq!(full.forget_permits(usize::MAX), MAX);
    assert_eq!(full.try_acquire().unwrap_err(), TryAcquireError::NoPermits);
    full.add_permits(MAX);
    assert_eq!(full.available_permits(), MAX);

    assert_panics(&["MAX_PERMITS"], || AsyncPiSemaphore::new(MAX + 1));
    assert_panics(&["different semaphores"], || {
        let mut permit = full.try_acquire().unwrap();
        permit.merge(semaphore(1).try_acquire().unwrap());
    });
}

#[test]
fn racing_threads_never_have_more_permits_than_there_are() {
    const PERMITS: usize = 10;
    let (semaphore, out) = (
        Arc::new(AsyncPiSemaphore::new(PERMITS)),
        AtomicUsize::new(0),
    );
    let race = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        for _ in 0..5_000 {
            let first = semaphore.clone().blocking_acquire_many_owned(rng.u32(..4));
            let more = (0..rng.u8(..10)).map_while(|_| semaphore.clone().try_acquire_owned().ok());
            let permits: Vec<_> = more.chain([first.unwrap()]).collect();
            let count: usize = permits.iter().map(|permit| permit.num_permits()).sum();
            assert!(out.fetch_add(count, SeqCst) + count <= PERMITS);
            out.fetch_sub(count, SeqCst);
        }
    };
    thread::scope(|scope| (0..4).for_each(|seed| _ = scope.spawn(move || race(seed))));
    assert_eq!(semaphore.available_permits(), PERMITS);
}
