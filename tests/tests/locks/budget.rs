//! A loop over locks that are always free gives way, and a loop that cannot give way still gets on.

use std::future::ready;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use async_pi::sync::channel;
use async_pi_tests::order::until;
use async_pi_tests::tasks::{leaked, mutex, normal, one_worker, outcome, output};
use futures::FutureExt;
use futures::future::select_all;

/// Whether a task that repeats `step` lets a higher one have the one worker, and can be aborted.
fn assert_gives_way<F: Future<Output = ()> + Send>(step: impl Fn() -> F + Send + 'static) {
    let (runtime, began): (_, &AtomicBool) = (one_worker(), leaked());
    let looping = runtime.spawn(normal(1), async move {
        loop {
            began.store(true, Relaxed);
            step().await;
        }
    });
    until("it loops", || began.load(Relaxed));
    output(runtime.spawn(normal(2), async {}));
    looping.abort();
    assert!(outcome(looping).unwrap_err().is_cancelled());
}

#[test]
fn a_loop_over_a_free_mutex_gives_way() {
    let lock = mutex();
    assert_gives_way(|| lock.lock().map(drop));
    assert_gives_way(|| lock.lock_checked().map(drop));
}

#[test]
fn a_select_over_more_branches_than_the_budget_gives_way() {
    let locks = &*Vec::leak(Vec::from_iter((0..500).map(|_| mutex())));
    assert_gives_way(|| select_all(locks.iter().map(|lock| lock.lock().boxed())).map(drop));
}

#[test]
fn a_select_loop_with_a_branch_that_is_always_ready_gets_every_item() {
    const ITEMS: usize = 100_000;
    let (runtime, (sender, mut receiver)) = (one_worker(), channel(ITEMS));
    (0..ITEMS).for_each(|item| sender.try_send(item).unwrap());
    let received = output(runtime.spawn(normal(1), async move {
        let mut received = 0;
        for _ in 0..2 * ITEMS {
            tokio::select! {
                biased;
                Some(_) = receiver.recv() => received += 1,
                () = ready(()) => {}
            }
        }
        received
    }));
    assert_eq!(received, ITEMS);
}
