//! One task with 100,000 lock futures. A step for each of them at each unlock would never end.

use std::sync::Arc;

use async_pi::sync::AsyncPiMutex;
use async_pi::{Priority, task};
use async_pi_tests::seed::Seed;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt, poll};

use crate::{direct, scaled};

#[test]
fn a_task_that_is_boosted_through_a_chain_hands_a_mutex_to_each_of_its_futures() {
    direct(async {
        let [own, near, far] = [(); 3].map(|()| Arc::new(AsyncPiMutex::new(0)));
        let (_near, guard) = (near.clone().lock_owned().await, own.lock().await);
        let mut futures = FuturesUnordered::from_iter(
            (0..scaled(100_000)).map(|_| async { *own.lock().await += 1 }),
        );
        assert!(poll!(futures.next()).is_pending());
        let held = far.clone();
        task::spawn(Priority::normal(1), async move {
            drop((held.lock().await, near.lock().await))
        });
        task::yield_now().await;
        task::spawn(Priority::normal(9), async move { drop(far.lock().await) });
        task::yield_now().await;

        drop(guard);
        while futures.next().await.is_some() {
            assert_eq!(task::priority(), Priority::normal(9));
        }
        assert_eq!(*own.lock().await, scaled(100_000));
    });
}

#[test]
fn futures_whose_grants_have_lapsed_get_their_old_places_back_in_any_order() {
    let seed = Seed::from_env();
    let mut rng = fastrand::Rng::with_seed(seed.value());
    direct(async move {
        let served = AsyncPiMutex::new(Vec::new());
        let serve = |index| {
            served
                .lock()
                .map(move |mut served| served.push(index))
                .boxed()
        };
        let guard = served.lock().await;
        let mut futures = Vec::from_iter((0..scaled(100_000)).map(serve));
        for future in &mut futures {
            assert!(poll!(future).is_pending());
        }
        drop(guard);
        let guard = loop {
            match served.try_lock() {
                Ok(guard) => break guard,
                Err(_) => task::yield_now().await,
            }
        };
        futures.push(serve(futures.len()));
        assert!(poll!(futures.last_mut().unwrap()).is_pending());
        rng.shuffle(&mut futures);
        for future in &mut futures {
            assert!(poll!(future).is_pending());
        }

        let mut futures = FuturesUnordered::from_iter(futures);
        assert!(poll!(futures.next()).is_pending());
        drop(guard);
        futures.count().await;
        assert!(served.lock().await.iter().copied().eq(0..=scaled(100_000)));
    });
}
