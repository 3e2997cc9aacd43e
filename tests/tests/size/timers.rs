//! 100,000 timers at once.

use std::task::Context;
use std::time::{Duration, Instant};

use async_pi::{task, time};
use async_pi_tests::order::Log;
use async_pi_tests::seed::Seed;
use async_pi_tests::wakers::waker_fn;
use futures::FutureExt;

use crate::{direct, scaled};

#[test]
fn of_100_000_timers_those_not_dropped_fire_once_in_order_and_never_early() {
    let seed = Seed::from_env();
    let mut rng = seed.rng();
    direct(async move {
        let (fired, mut timers) = (Log::default(), Vec::new());
        // All are set in one poll of the only worker, so none can fire before the last is in.
        while timers.len() < scaled(100_000) {
            let deadline = Instant::now() + Duration::from_micros(rng.u64(..1_000_000));
            let fired = fired.clone();
            let waker = waker_fn(move || fired.push((deadline, Instant::now())));
            let mut timer = time::sleep_until(deadline);
            if timer
                .poll_unpin(&mut Context::from_waker(&waker))
                .is_pending()
            {
                timers.push(timer);
            }
        }
        timers.retain(|_| rng.u8(..4) != 0);
        let mut expected: Vec<_> = timers.iter().map(time::Sleep::deadline).collect();
        expected.sort_unstable();

        // The worker fires all that are due before it polls again.
        let last = Instant::now().max(*expected.last().unwrap());
        time::sleep_until(last + Duration::from_millis(1)).await;
        task::yield_now().await;
        let fired = fired.events();
        assert_eq!(fired.len(), expected.len());
        for ((deadline, at), expected) in fired.into_iter().zip(expected) {
            assert_eq!(deadline, expected, "a timer fired out of turn");
            assert!(at >= deadline, "a timer fired {:?} early", deadline - at);
        }
    });
}
