//! Timers, on the paused clock.

use async_pi::compat as tokio;
use tokio::sync::oneshot;
use tokio::time::{self, Duration, Instant, MissedTickBehavior};

const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

#[tokio::test(start_paused = true)]
async fn an_instant_follows_the_paused_clock() {
    let (start, day) = (Instant::now(), Duration::from_secs(86_400));
    let sleep = time::sleep(ms(1));
    tokio::pin!(sleep);
    sleep.as_mut().reset(start + day);
    assert!(!sleep.is_elapsed());
    sleep.as_mut().await;
    assert!(sleep.is_elapsed());
    assert_eq!(
        (start.elapsed(), start - Instant::now()),
        (day, Duration::ZERO)
    );
}

#[tokio::test(start_paused = true)]
async fn a_tick_is_missed_when_it_is_over_five_milliseconds_late() {
    use MissedTickBehavior::{Burst, Delay, Skip};
    for (behavior, late, next) in [
        (Delay, 5, 100),
        (Delay, 6, 106),
        (Skip, 6, 100),
        (Skip, 250, 300),
        (Burst, 250, 100),
    ] {
        let mut ticks = time::interval(ms(100));
        ticks.set_missed_tick_behavior(behavior);
        time::advance(ms(late)).await;
        let first = ticks.tick().await;
        assert_eq!(ticks.tick().await - first, ms(next), "{behavior:?}, {late}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_gives_its_future_back_after_the_deadline() {
    let (sender, receiver) = oneshot::channel();
    let mut timeout = time::timeout(ms(10), receiver);
    assert!((&mut timeout).await.is_err());
    sender.send(5).unwrap();
    assert_eq!(timeout.into_inner().await, Ok(5));
}
