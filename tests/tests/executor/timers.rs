//! Timers never fire early, belong to a lane, and follow their task.

use std::future::{pending, ready};
use std::time::{Duration, Instant};

use async_pi::time::{self, MissedTickBehavior};
use async_pi::{Lane, Priority, Runtime, task};
use async_pi_tests::order::{Gate, Log, PATIENCE, until};
use async_pi_tests::tasks::{
    Stall, build, contender, mutex, normal, one_worker, output, realtime, started,
};
use async_pi_tests::wakers::before_each_wake;
use futures::future::{BoxFuture, join_all};
use futures::stream::{FuturesUnordered, StreamExt};
use futures::{FutureExt, poll};

const MILLISECOND: Duration = Duration::from_millis(1);

/// Runs a check in the normal lane, in a real-time lane and in `block_on`, which each keep their own timers.
fn everywhere<F: Future<Output = ()> + Send + 'static>(check: fn() -> F) {
    let runtime = one_worker();
    output(runtime.spawn(normal(1), check()));
    output(runtime.spawn(realtime(10), check()));
    runtime.block_on(check());
}

#[test]
fn no_timer_ends_early_however_often_it_is_polled() {
    everywhere(|| async {
        let check = |micros| async move {
            let (start, wait) = (Instant::now(), Duration::from_micros(micros));
            time::sleep(wait).await;
            assert!(start.elapsed() >= wait);
            time::sleep_until(start + 2 * wait).await;
            assert!(start.elapsed() >= 2 * wait);
            assert!(time::timeout(wait, pending::<()>()).await.is_err());
            assert!(start.elapsed() >= 3 * wait);
            assert!(
                time::timeout_at(start + 4 * wait, pending::<()>())
                    .await
                    .is_err()
            );
            assert!(start.elapsed() >= 4 * wait);
        };
        join_all((0..20).map(|step| check(step * step * 7))).await;
    });
}

#[test]
fn timers_are_not_rounded_to_milliseconds() {
    everywhere(|| async {
        let start = Instant::now();
        // Load can make any number of sleeps late, but rounding would make them all.
        let mut prompt = 0;
        while prompt < 5 {
            assert!(
                start.elapsed() < PATIENCE / 2,
                "each sleep took a millisecond"
            );
            let begun = Instant::now();
            time::sleep(MILLISECOND / 5).await;
            prompt = if begun.elapsed() < MILLISECOND {
                prompt + 1
            } else {
                0
            };
        }
    });
}

#[test]
fn the_longest_duration_means_never() {
    everywhere(|| async {
        let mut interval = time::interval(Duration::MAX);
        interval.tick().await;
        let never = [
            time::sleep(Duration::MAX).boxed(),
            time::timeout(Duration::MAX, pending::<()>())
                .map(drop)
                .boxed(),
            interval.tick().map(drop).boxed(),
        ];
        let first = futures::future::select_all(never);
        assert!(time::timeout(2 * MILLISECOND, first).await.is_err());
        assert_eq!(
            time::timeout(Duration::MAX, time::sleep(MILLISECOND)).await,
            Ok(())
        );
    });
}

#[test]
fn a_ready_future_wins_over_a_deadline_that_has_passed() {
    everywhere(|| async {
        assert_eq!(time::timeout(Duration::ZERO, ready(7)).await, Ok(7));
        let long_ago = Instant::now() - Duration::from_secs(3600);
        assert!(time::sleep_until(long_ago).now_or_never().is_some());
    });
}

#[test]
fn a_sleep_can_be_brought_forward() {
    everywhere(|| async {
        let mut sleep = time::sleep(Duration::MAX);
        assert!(poll!(&mut sleep).is_pending());
        let deadline = Instant::now() + MILLISECOND;
        sleep.reset(deadline);
        sleep.await;
        assert!(Instant::now() >= deadline);
    });
}

#[test]
fn an_interval_keeps_its_beat_and_is_a_stream() {
    everywhere(|| async {
        let mut interval = time::interval(MILLISECOND);
        let first = interval.tick().await;
        for beat in 1..20 {
            let due = interval.next().await.unwrap();
            assert_eq!(due, first + beat * MILLISECOND);
            assert!(Instant::now() >= due);
        }
    });
}

#[test]
fn missed_ticks_are_given_delayed_or_skipped_as_chosen() {
    use MissedTickBehavior::{Burst, Delay, Skip};
    one_worker().block_on(async {
        let period = Duration::from_secs(100);
        for (behavior, at_once) in [(Burst, 4), (Delay, 1), (Skip, 1)] {
            let mut interval = time::interval_at(Instant::now() - period * 7 / 2, period);
            interval.set_missed_tick_behavior(behavior);
            let ready = std::iter::from_fn(|| interval.tick().now_or_never());
            assert_eq!(ready.count(), at_once, "{behavior:?}");
        }
        for (behavior, on_the_beat) in [(Delay, false), (Skip, true)] {
            let start = Instant::now() - Duration::from_micros(3500);
            let mut interval = time::interval_at(start, MILLISECOND);
            interval.set_missed_tick_behavior(behavior);
            let before = Instant::now();
            interval.tick().await;
            let next = interval.tick().await;
            if on_the_beat {
                assert!(next > before && (next - start).as_nanos().is_multiple_of(1_000_000));
            } else {
                assert!(next >= before + MILLISECOND);
            }
        }
    });
}

#[test]
fn tasks_whose_timers_are_due_together_run_by_priority() {
    let runtime = one_worker();
    until("the timers are all set before they are due", || {
        let (log, due) = (Log::default(), Instant::now() + 100 * MILLISECOND);
        let tasks = Vec::from_iter((0..80).map(|level| {
            let log = log.clone();
            let sleep = time::sleep_until(due + Duration::from_micros(level.into()));
            runtime.spawn(normal(level), sleep.map(move |()| log.push(level)))
        }));
        let stall = Stall::new(&runtime, normal(0));
        let in_time = log.events().is_empty();
        until("all are due", || Instant::now() > due + MILLISECOND);
        drop(stall);
        tasks.into_iter().for_each(output);
        assert!(!in_time || log.events().into_iter().eq((0..80).rev()));
        in_time
    });
}

#[test]
fn a_dropped_timer_wakes_nobody() {
    let wakes = Log::default();
    let log = wakes.clone();
    output(one_worker().spawn(normal(1), async {
        let dropped = async { _ = poll!(time::sleep(MILLISECOND)) };
        before_each_wake(move || log.push(()), dropped).await;
        time::sleep(3 * MILLISECOND).await;
    }));
    assert_eq!(wakes.events(), []);
}

#[test]
fn a_busy_lane_still_fires_its_timers() {
    let runtime = one_worker();
    let sleeper = runtime.spawn(normal(5), time::sleep(2 * MILLISECOND));
    output(runtime.spawn(normal(5), async move {
        while !sleeper.is_finished() {
            task::yield_now().await;
        }
    }));
}

#[test]
fn the_timers_of_a_real_time_task_and_of_block_on_need_no_other_lane() {
    let runtime = one_worker();
    let _stall = Stall::new(&runtime, normal(0));
    output(runtime.spawn(realtime(80), async { time::sleep(MILLISECOND).await }));
    let _high_stall = Stall::new(&runtime, realtime(80));
    runtime.block_on(time::sleep(MILLISECOND));
}

/// An owner sets a timer in the normal lane, whose worker then gets stuck. A boost has to free it.
fn assert_follows_a_boost(wrap: fn(time::Sleep) -> BoxFuture<'static, ()>) {
    for due_before_the_boost in [false, true] {
        let (runtime, lock) = (one_worker(), mutex());
        until("the worker is stuck before the timer is due", || {
            let due = Instant::now() + 30 * MILLISECOND;
            let low = started(&runtime, normal(1), async move {
                let _guard = lock.lock().await;
                wrap(time::sleep_until(due)).await;
                task::priority()
            });
            let _stall = Stall::new(&runtime, normal(0));
            let in_time = !low.is_finished();
            until("it is due", || {
                !due_before_the_boost || Instant::now() > due
            });
            output(contender(&runtime, realtime(80), lock));
            assert!(Instant::now() >= due);
            assert_eq!(output(low) == realtime(80), in_time);
            in_time
        });
    }
}

#[test]
fn a_timer_follows_its_boosted_task() {
    assert_follows_a_boost(FutureExt::boxed);
}

#[test]
fn a_timer_inside_a_futures_unordered_follows_its_boosted_task() {
    assert_follows_a_boost(|sleep| FuturesUnordered::from_iter([sleep]).collect().boxed());
}

#[test]
fn a_timer_follows_a_task_that_is_boosted_in_the_poll_that_set_it() {
    let (runtime, gate) = (one_worker(), Gate::default());
    let blocked = gate.clone();
    let task = runtime.spawn(normal(1), async move {
        let mut timers = FuturesUnordered::from_iter([time::sleep(30 * MILLISECOND)]);
        let _ = poll!(timers.next());
        blocked.block();
        timers.next().await;
    });
    gate.reached_by(1);
    let stuck = Gate::default();
    let blocker = stuck.clone();
    let next = runtime.spawn(normal(9), async move { blocker.block() });
    task.set_priority(realtime(80));
    gate.open();
    output(task);
    stuck.open();
    output(next);
}

#[test]
fn a_timer_still_fires_after_its_task_has_come_down() {
    let runtime = one_worker();
    let task = started(&runtime, realtime(80), async {
        time::sleep(20 * MILLISECOND).await
    });
    task.set_priority(Priority::MIN);
    output(task);
}

#[test]
fn a_timer_comes_down_with_its_task_out_of_a_stuck_lane() {
    let wraps: [fn(time::Sleep) -> BoxFuture<'static, ()>; 2] = [FutureExt::boxed, |sleep| {
        FuturesUnordered::from_iter([sleep]).collect().boxed()
    }];
    for wrap in wraps {
        let runtime = one_worker();
        let task = started(&runtime, realtime(10), wrap(time::sleep(30 * MILLISECOND)));
        let _stall = Stall::new(&runtime, realtime(10));
        task.set_priority(normal(1));
        output(task);
    }
}

#[test]
fn an_idle_worker_fires_the_timers_of_one_that_is_stuck() {
    for priority in [normal(1), realtime(10)] {
        let runtime = build(Runtime::builder().lane(Lane::new(priority).workers(2)));
        // The first timer wakes a worker, whose poll then lasts until the second has fired.
        let (start, fired) = (Instant::now(), Gate::default());
        let second = fired.clone();
        runtime.spawn(
            priority,
            time::sleep_until(start + 10 * MILLISECOND).map(move |()| second.open()),
        );
        output(runtime.spawn(
            priority,
            time::sleep_until(start + 5 * MILLISECOND).map(move |()| fired.block()),
        ));
    }
}

#[test]
fn a_task_has_the_same_timer_slack_after_a_sleep() {
    // SAFETY: the call takes no pointer.
    let slack = || unsafe { libc::prctl(libc::PR_GET_TIMERSLACK) };
    output(one_worker().spawn(normal(1), async move {
        let before = slack();
        time::sleep(2 * MILLISECOND).await;
        assert_eq!(slack(), before);
    }));
}

#[test]
fn a_sleep_can_move_out_of_block_on_and_out_of_a_runtime_that_ends() {
    let (first, mut sleep) = (one_worker(), time::sleep(30 * MILLISECOND));
    let _ = first.block_on(async { poll!(&mut sleep) });
    let (sleep,) = output(first.spawn(normal(1), async {
        let _ = poll!(&mut sleep);
        (sleep,)
    }));
    drop(first);
    let deadline = sleep.deadline();
    output(one_worker().spawn(normal(1), sleep));
    assert!(Instant::now() >= deadline);
}

#[test]
fn a_sleep_that_is_reset_after_its_poll_still_wakes_its_task() {
    everywhere(|| async {
        let mut sleep = time::sleep(Duration::MAX);
        let deadline = Instant::now() + MILLISECOND;
        std::future::poll_fn(|cx| {
            let polled = sleep.poll_unpin(cx);
            sleep.reset(deadline);
            polled
        })
        .await;
        assert!(Instant::now() >= deadline);
    });
}
