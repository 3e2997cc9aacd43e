//! A waker is user code: it may use the locks, panic, or be preempted.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Waker};
use std::time::Duration;

use async_pi::sync::AsyncPiCondvar;
use async_pi::{task, time};
use async_pi_tests::kernel::{self, own_level};
use async_pi_tests::order::{Gate, Log, until};
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{
    Mutex, leaked, mutex, normal, one_worker, opening, output, realtime, started,
};
use async_pi_tests::threads::Watched;
use async_pi_tests::wakers::{Use, before_each_wake, hooked, waker_fn};
use futures::FutureExt;
use futures::future::select;
use futures::stream::{FuturesUnordered, StreamExt};

use crate::actor::{Actor, owner, waiter};

fn poll_with(waker: &Waker, future: &mut (impl Future + Unpin)) -> bool {
    future
        .poll_unpin(&mut Context::from_waker(waker))
        .is_ready()
}

/// Takes a lock future and a condvar wait through every step that clones, calls or drops a waker.
fn use_in_every_way(waker: &Waker, lock: Mutex) {
    let guard = lock.try_lock().unwrap();
    let (mut cancelled, mut served) = (lock.lock().boxed(), lock.lock().boxed());
    for _ in 0..2 {
        assert!(!poll_with(waker, &mut cancelled) && !poll_with(waker, &mut served));
    }
    drop(cancelled);
    drop(guard);
    assert!(poll_with(waker, &mut served));

    let condvar = AsyncPiCondvar::new();
    let wait = || condvar.wait(lock.try_lock().unwrap()).boxed();
    assert!(!poll_with(waker, &mut wait()));
    let mut notified = wait();
    assert!(!poll_with(waker, &mut notified) && !poll_with(waker, &mut notified));
    assert!(condvar.notify_one());
    assert!(poll_with(waker, &mut notified));
}

/// A waker that calls `meddle` at each use, and the log of those uses.
fn meddler(meddle: impl Fn() + Send + Sync + 'static) -> (Waker, Log<Use>) {
    let uses = Log::default();
    let log = uses.clone();
    let waker = hooked(move |used| {
        meddle();
        log.push(used);
    });
    (waker, uses)
}

fn has_every_use(uses: &Log<Use>) -> bool {
    let uses = uses.events();
    [Use::Wake, Use::Clone, Use::Drop]
        .iter()
        .all(|used| uses.contains(used))
}

#[test]
fn a_waker_may_lock_the_same_mutex_when_it_is_woken_cloned_or_dropped() {
    let lock = mutex();
    let (waker, uses) = meddler(|| drop(lock.lock().now_or_never()));
    use_in_every_way(&waker, lock);
    Actor::new(5).step(move |_| use_in_every_way(&waker, lock));
    assert!(has_every_use(&uses));
    assert!(lock.try_lock().is_ok());
}

#[test]
fn a_waker_may_unlock_the_same_mutex_when_it_is_cloned_or_dropped() {
    for trigger in [Use::Clone, Use::Drop] {
        let lock = mutex();
        let guard = std::sync::Mutex::new(lock.try_lock().ok());
        let waker = hooked(move |used| {
            let guard = guard.lock().unwrap().take_if(|_| used == trigger);
            drop(guard);
        });
        let mut wait = lock.lock().boxed();
        assert!((0..3).any(|_| poll_with(&waker, &mut wait)), "{trigger:?}");
        assert!(lock.try_lock().is_ok());
    }
}

#[test]
fn a_waker_may_take_the_lock_that_it_is_woken_for_and_unlock_it() {
    thread_local!(static POLL: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) });
    let lock = mutex();
    let (_, guard) = owner(1, lock);
    let mut first = lock.lock().boxed();
    assert!(!poll_with(&waker_fn(|| POLL.take().unwrap()()), &mut first));
    POLL.set(Some(Box::new(|| drop(first.now_or_never().unwrap()))));
    let mut second = waiter(0, lock);
    drop(guard);
    drop(second.collect());
}

#[test]
fn a_waker_that_panics_leaves_the_mutex_usable() {
    let (counter, uses) = meddler(|| ());
    use_in_every_way(&counter, mutex());
    for fatal in 0..uses.events().len() {
        let (lock, calls) = (mutex(), Log::default());
        let (waker, _) = meddler(move || {
            calls.push(());
            assert!(calls.events().len() != fatal + 1, "the waker fails");
        });
        // Whether the panic reaches the caller depends on which use it was.
        let _ = panic::catch_unwind(AssertUnwindSafe(|| use_in_every_way(&waker, lock)));
        assert!(lock.try_lock().is_ok(), "after a panic in use {fatal}");
        use_in_every_way(Waker::noop(), lock);
    }
}

#[test]
fn the_waker_of_a_timer_or_a_join_may_use_the_runtime() {
    let (runtime, held) = (one_worker(), mutex());
    let (_owner, _guard) = owner(1, held);
    let handle = runtime.handle().clone();
    let (waker, uses) = meddler(move || {
        assert!(held.lock().now_or_never().is_none());
        handle.spawn(normal(0), async {});
        if async_pi::Handle::try_current().is_some() {
            assert!(time::sleep(Duration::MAX).now_or_never().is_none());
        }
    });
    let wakes = move |uses: &Log<Use>| uses.events().iter().filter(|&&u| u == Use::Wake).count();
    let log = uses.clone();
    output(runtime.spawn(normal(1), async move {
        assert!(!poll_with(&waker, &mut time::sleep(Duration::MAX)));
        let mut child = task::spawn(normal(1), async {});
        assert!(!poll_with(&waker, &mut child));
        let mut timer = time::sleep(Duration::ZERO);
        while poll_with(&waker, &mut timer) {
            timer = time::sleep(Duration::from_millis(5));
        }
        while wakes(&log) < 2 {
            time::sleep(Duration::from_millis(1)).await;
        }
    }));
    assert!(has_every_use(&uses));
}

#[test]
fn a_thread_has_the_priority_of_a_task_while_it_calls_a_combinators_waker_for_it() {
    let (runtime, lock, condvar) = (one_worker(), mutex(), leaked::<AsyncPiCondvar>());
    let seen = Log::default();
    let log = seen.clone();
    let wait = async { drop(condvar.wait(lock.lock().await).await) };
    let watched = before_each_wake(move || log.push(task::priority()), wait);
    let task = started(&runtime, normal(9), watched);
    condvar.notify_one();
    assert_eq!(seen.events(), [normal(9)]);
    assert_eq!(task::priority(), normal(0));
    output(task);
}

#[test]
fn a_boost_reaches_a_thread_that_is_stuck_in_the_waker_of_a_grant() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock, stuck) = (one_worker(), mutex(), Gate::default());
    let (_, guard) = owner(0, lock);
    let gate = stuck.clone();
    let wait = before_each_wake(move || gate.block(), lock.lock().map(drop));
    let task = started(&runtime, normal(1), wait);
    let unlocker = Watched::spawn(0, || {
        drop(guard);
        own_level()
    });
    stuck.reached_by(1);
    assert_eq!(unlocker.level(), 0);
    task.set_priority(realtime(80));
    assert_eq!(unlocker.level(), 80);
    stuck.open();
    assert_eq!(unlocker.join(), 0);
    output(task);
}

#[test]
fn a_boost_reaches_a_worker_that_is_stuck_in_the_waker_of_a_timer_or_a_join() {
    let Some(_turn) = turn() else { return };
    for joins in [false, true] {
        let (runtime, stuck, callers) = (one_worker(), Gate::default(), Log::default());
        let (gate, log, first) = (stuck.clone(), callers.clone(), AtomicBool::new(true));
        let hook = move || {
            if first.swap(false, SeqCst) {
                log.push(kernel::tid());
                gate.block();
            }
        };
        let event = async move {
            loop {
                match joins {
                    true => task::spawn(normal(1), async {})
                        .without_lending()
                        .await
                        .unwrap(),
                    false => time::sleep(Duration::from_millis(1)).await,
                }
            }
        };
        // As in a `FuturesUnordered`, nothing but its own waker gets the future polled.
        let end = opening(&stuck);
        let task = runtime.spawn(normal(1), async move {
            let event = FuturesUnordered::from_iter([before_each_wake(hook, event)]);
            select(event.count(), end.boxed()).await;
        });
        until("the waker is called", || !callers.events().is_empty());
        task.set_priority(realtime(80));
        assert_eq!(kernel::level(callers.events()[0]), 80, "joins: {joins}");
        stuck.open();
        output(task);
    }
}
