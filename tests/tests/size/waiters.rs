//! 100,000 waiters in one line.

use std::cmp::Reverse;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex};
use async_pi::{JoinHandle, Priority, task};
use async_pi_tests::order::Gate;
use async_pi_tests::seed::Seed;
use fastrand::Rng;

use crate::{above_director, direct, scaled};

#[derive(Default)]
struct Shared {
    /// The waiters, in the order in which they had it.
    served: AsyncPiMutex<Vec<usize>>,
    condvar: AsyncPiCondvar,
}

/// Has the waiters arrive one by one. Each gives the number of times that it was polled.
async fn line_up<F>(rng: &mut Rng, wait: impl Fn(usize) -> F) -> Vec<JoinHandle<u32>>
where
    F: Future<Output = ()> + Send + 'static,
{
    let mut waiters = Vec::new();
    for index in 0..scaled(100_000) {
        let wait = wait(index);
        waiters.push(task::spawn(above_director(rng), async {
            let (mut wait, mut polls) = (pin!(wait), 0);
            poll_fn(|cx| {
                polls += 1;
                wait.as_mut().poll(cx).map(|()| polls)
            })
            .await
        }));
        task::yield_now().await;
    }
    waiters
}

/// Those with a lower index are ahead of their equals, and each is woken only to own the lock.
async fn assert_served_in_order(shared: &Shared, waiters: Vec<(usize, JoinHandle<u32>)>) {
    let mut expected = Vec::new();
    for (index, waiter) in waiters {
        expected.push((Reverse(waiter.base_priority()), index));
        assert_eq!(waiter.await.unwrap(), 2, "polls of waiter {index}");
    }
    expected.sort_unstable();
    let served = shared.served.lock().await;
    assert_eq!(served.len(), expected.len());
    let misplaced = served
        .iter()
        .zip(expected)
        .position(|(&served, (_, index))| served != index);
    assert_eq!(misplaced, None);
}

#[test]
fn a_mutex_serves_100_000_waiters_in_order_when_the_top_ones_have_left() {
    let seed = Seed::from_env();
    let mut rng = seed.rng();
    direct(async move {
        let shared = Arc::<Shared>::default();
        // The director would not be the lowest if it held the lock itself.
        let gate = Gate::default();
        let owner = task::spawn(Priority::normal(1), {
            let (shared, gate) = (shared.clone(), gate.clone());
            async move {
                let _guard = shared.served.lock().await;
                gate.pass().await;
            }
        });
        task::yield_now().await;
        let waiters = line_up(&mut rng, |index| {
            let shared = shared.clone();
            async move { shared.served.lock().await.push(index) }
        })
        .await;
        assert_eq!(owner.priority(), Priority::normal(99));

        let cut = Priority::normal(80);
        let (leaving, staying): (Vec<_>, _) = waiters
            .into_iter()
            .enumerate()
            .partition(|(_, waiter)| waiter.priority() > cut);
        leaving.iter().for_each(|(_, waiter)| waiter.abort());
        task::yield_now().await;
        assert_eq!(owner.priority(), cut);

        gate.open();
        assert_served_in_order(&shared, staying).await;
    });
}

#[test]
fn a_broadcast_serves_100_000_waiters_in_order_with_one_poll_each() {
    let seed = Seed::from_env();
    let mut rng = seed.rng();
    direct(async move {
        let shared = Arc::<Shared>::default();
        let waiters = line_up(&mut rng, |index| {
            let shared = shared.clone();
            async move {
                shared
                    .condvar
                    .wait(shared.served.lock().await)
                    .await
                    .push(index)
            }
        })
        .await;

        let guard = shared.served.lock().await;
        assert_eq!(task::priority(), Priority::MIN);
        assert_eq!(shared.condvar.notify_all(), waiters.len());
        assert_eq!(task::priority(), Priority::normal(99));
        drop(guard);
        assert_eq!(task::priority(), Priority::MIN);
        assert_served_in_order(&shared, waiters.into_iter().enumerate().collect()).await;
    });
}
