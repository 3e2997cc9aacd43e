//! 10,000 owners of one lock, and as many waiters for one notification.

use std::cmp::Reverse;
use std::sync::Arc;

use async_pi::sync::{AsyncPiRwLock, AsyncPiSemaphore, Notify};
use async_pi::{JoinHandle, Priority, task};
use async_pi_tests::order::{Gate, Log};
use async_pi_tests::seed::Seed;

use crate::{above_director, direct, scaled};

const LOW: Priority = Priority::normal(1);

fn assert_all_at(owners: &[JoinHandle<()>], priority: Priority) {
    let other = owners.iter().position(|owner| owner.priority() != priority);
    assert_eq!(other, None, "an owner is not at {priority}");
}

/// `own` gives a share of what `take_all` waits for.
async fn boost_and_lower<O, T>(own: impl Fn() -> O, take_all: impl Fn() -> T)
where
    O: Future<Output: Send> + Send + 'static,
    T: Future<Output: Send> + Send + 'static,
{
    let gate = Gate::default();
    let hold = |_| {
        let (gate, share) = (gate.clone(), own());
        task::spawn(LOW, async move { drop((share.await, gate.pass().await)) })
    };
    let owners: Vec<_> = (0..scaled(10_000)).map(hold).collect();
    task::yield_now().await;
    let [lower, higher] = [5, 9].map(|level| task::spawn(Priority::normal(level), take_all()));
    task::yield_now().await;
    assert_all_at(&owners, Priority::normal(9));
    higher.abort();
    task::yield_now().await;
    assert_all_at(&owners, Priority::normal(5));
    for base in [Priority::normal(70), LOW, Priority::normal(2)] {
        lower.set_priority(base);
        assert_all_at(&owners, base);
    }
    gate.open();
    lower.await.unwrap();
    assert!(owners.iter().all(JoinHandle::is_finished));
}

#[test]
fn ten_thousand_readers_follow_their_writers_up_and_down() {
    static LOCK: AsyncPiRwLock<()> = AsyncPiRwLock::new(());
    direct(boost_and_lower(|| LOCK.read(), || LOCK.write()));
}

#[test]
fn ten_thousand_holders_of_permits_follow_their_waiters_up_and_down() {
    static PERMITS: AsyncPiSemaphore = AsyncPiSemaphore::new(0);
    let count = scaled(10_000);
    PERMITS.add_permits(count);
    let take_all = move || PERMITS.acquire_many(count as u32);
    direct(boost_and_lower(|| PERMITS.acquire(), take_all));
}

#[test]
fn one_release_lets_in_ten_thousand_readers_and_one_broadcast_wakes_them_in_order() {
    let seed = Seed::from_env();
    let mut rng = seed.rng();
    direct(async move {
        let shared = Arc::new((AsyncPiRwLock::new(()), Notify::new(), Log::default()));
        let (lock, notify, log) = &*shared;
        let (gate, writer) = (Gate::default(), shared.clone());
        let opened = gate.clone();
        task::spawn(LOW, async move {
            drop((writer.0.write().await, opened.pass().await))
        });
        task::yield_now().await;
        let mut expected = Vec::new();
        for index in 0..scaled(10_000) {
            let (shared, priority) = (shared.clone(), above_director(&mut rng));
            expected.push((Reverse(priority), index));
            task::spawn(priority, async move {
                let _guard = shared.0.read().await;
                shared.1.notified().await;
                shared.2.push((Reverse(priority), index));
            });
            task::yield_now().await;
        }
        gate.open();
        task::yield_now().await;
        notify.notify_waiters();
        task::yield_now().await;
        expected.sort_unstable();
        assert!(log.events() == expected);
        assert!(lock.try_write().is_ok());
    });
}
