//! `Notify` and `Barrier`, and notifiers that ask to inherit.

use std::pin::{Pin, pin};
use std::sync::Arc;

use async_pi::sync::{
    AsyncPiCondvar, AsyncPiRwLock, AsyncPiSemaphore, Barrier, Notify, PiCondvar, PiMutex,
};
use async_pi::task;
use async_pi_tests::order::Gate;
use async_pi_tests::realtime;
use async_pi_tests::tasks::{leaked, mutex, normal, one_worker, output};
use async_pi_tests::threads::Watched;
use futures::FutureExt;

use crate::actor::{Actor, Wait, owner, serve};

fn listener(level: u8, notify: &'static Notify) -> Wait<()> {
    Actor::new(level).start(notify.notified())
}

#[test]
fn the_first_or_the_last_of_the_highest_is_notified() {
    let order_of = |notify_next: fn(&Notify)| {
        let notify = leaked();
        let mut waiters = [2, 7, 2, 9, 7].map(|level| listener(level, notify));
        [(); 5].map(|()| {
            notify_next(notify);
            serve(&mut waiters)[0]
        })
    };
    assert_eq!(order_of(Notify::notify_one), [3, 1, 4, 0, 2]);
    assert_eq!(order_of(Notify::notify_last), [3, 4, 1, 2, 0]);
}

#[test]
fn one_notification_is_kept_and_no_broadcast() {
    let notify = Notify::new();
    notify.notify_waiters();
    assert!(notify.notified().now_or_never().is_none());
    notify.notify_one();
    notify.notify_last();
    notify.blocking_notified();
    assert!(notify.notified().now_or_never().is_none());
}

#[test]
fn a_broadcast_reaches_futures_that_were_never_polled_and_leaves_the_kept_notification() {
    let notify = leaked::<Notify>();
    let mut waiters: Vec<_> = (0..40).map(|level| listener(level, notify)).collect();
    let unpolled = notify.notified();
    notify.notify_waiters();
    notify.notify_one();
    waiters.iter_mut().for_each(Wait::collect);
    assert!(unpolled.now_or_never().is_some());
    assert!(notify.notified().now_or_never().is_some());
}

#[test]
fn a_notification_that_is_dropped_goes_on_in_the_same_direction_or_is_kept() {
    let notify = leaked();
    let [first, mut second, third] = [(); 3].map(|()| listener(1, notify));
    notify.notify_last();
    drop(third);
    second.collect();
    notify.notify_one();
    drop(first);
    assert!(notify.notified().now_or_never().is_some());
}

#[test]
fn enabled_futures_each_get_a_notification_and_keep_their_waker() {
    let notify = Arc::new(Notify::new());
    let (mut first, mut second) = (
        pin!(notify.notified()),
        pin!(notify.clone().notified_owned()),
    );
    assert!(!first.as_mut().enable() && !second.as_mut().enable());
    notify.notify_one();
    notify.notify_one();
    assert!(first.as_mut().enable() && first.as_mut().enable());
    assert!(second.now_or_never().is_some());

    let mut polled = tokio_test::task::spawn(notify.notified());
    assert!(polled.poll().is_pending());
    assert!(!polled.enter(|_, future: Pin<&mut _>| future.enable()));
    notify.notify_one();
    assert!(polled.is_woken());
}

#[test]
fn waiters_lend_only_to_notifiers_and_only_while_both_are_there() {
    let (notify, first, second) = (leaked(), Actor::new(1), Actor::new(2));
    let levels = || [&first, &second].map(|actor| actor.priority().level());
    let (_low, mut high) = (listener(5, notify), listener(9, notify));
    assert_eq!(levels(), [1, 2]);
    let mut handle = first.step(|_| notify.adopt());
    assert_eq!(levels(), [9, 2]);
    let handle = second.step(move |_| {
        handle.adopt();
        handle
    });
    assert_eq!(levels(), [1, 9]);
    let _another = first.step(|_| notify.adopt());
    notify.notify_one();
    assert_eq!(levels(), [5, 5]);
    high.collect();
    drop(handle);
    assert_eq!(levels(), [5, 2]);
}

#[test]
fn a_condvar_lends_to_its_notifier_until_the_waiter_has_moved_to_the_mutex() {
    let (condvar, lock, notifier) = (leaked::<AsyncPiCondvar>(), mutex(), Actor::new(1));
    let _handle = notifier.step(|_| condvar.adopt());
    let (waiter, guard) = owner(9, lock);
    let _wait = waiter.start(condvar.wait(guard));
    let (holder, _guard) = owner(2, lock);
    let levels = || [&notifier, &holder].map(|actor| actor.priority().level());
    assert_eq!(levels(), [9, 2]);
    condvar.notify_one();
    assert_eq!(levels(), [1, 9]);
}

#[test]
fn a_thread_that_waits_on_a_condvar_boosts_its_notifier_in_the_kernel() {
    let Some(_turn) = realtime::turn() else {
        return;
    };
    let (condvar, lock, gate) = (
        leaked::<PiCondvar>(),
        leaked::<PiMutex<()>>(),
        Gate::default(),
    );
    let (opened, ended) = (gate.clone(), Gate::default());
    let end = ended.clone();
    let notifier = Watched::spawn(0, move || {
        let _handle = condvar.adopt();
        opened.block();
        assert!(condvar.notify_one());
        end.block();
    });
    let waiter = Watched::spawn(40, || drop(condvar.wait(lock.lock())));
    notifier.reaches(40);
    gate.open();
    waiter.join();
    notifier.reaches(0);
    ended.open();
    notifier.join();
}

#[test]
fn a_barrier_lets_each_round_through_with_one_leader() {
    let barrier: &Barrier = Box::leak(Box::new(Barrier::new(3)));
    for _ in 0..3 {
        let mut early = [9, 1].map(|level| Actor::new(level).start(barrier.wait()));
        assert!(!early.iter().any(Wait::is_woken));
        assert_eq!(early[1].actor.priority(), normal(1));
        assert!(barrier.blocking_wait().is_leader());
        assert!(!early.iter_mut().any(|wait| wait.collect().is_leader()));
    }
    assert!(Barrier::new(0).blocking_wait().is_leader());
}

#[test]
fn a_loop_that_never_has_to_wait_still_lets_an_equal_run() {
    async fn spin<F: Future>(step: impl Fn() -> F) {
        let equal = task::spawn(task::priority(), async {});
        for _ in 0..1000 {
            step().await;
        }
        assert!(equal.is_finished());
    }
    static NOTIFY: Notify = Notify::new();
    static BARRIER: Barrier = Barrier::new(1);
    static LOCK: AsyncPiRwLock<()> = AsyncPiRwLock::new(());
    static SEMAPHORE: AsyncPiSemaphore = AsyncPiSemaphore::new(1);
    output(one_worker().spawn(normal(1), async {
        spin(|| (NOTIFY.notify_one(), NOTIFY.notified()).1).await;
        spin(|| BARRIER.wait()).await;
        spin(|| LOCK.read()).await;
        spin(|| SEMAPHORE.acquire()).await;
    }));
}
