//! The clock that tests can stop. Each of these would take hours on the system's.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use async_pi::net::UnixDatagram;
use async_pi::{Handle, Runtime, task, time};
use async_pi_tests::order::{Gate, Log, until};
use async_pi_tests::panics::assert_panics;
use async_pi_tests::tasks::{Stall, build, normal, one_worker, output, realtime, started};
use futures::FutureExt;
use futures::future::join_all;

const HOUR: Duration = Duration::from_secs(3600);

fn paused(workers: usize) -> Runtime {
    build(Runtime::builder().workers(workers).start_paused(true))
}

#[async_pi::test(start_paused = true)]
async fn it_stands_until_it_is_advanced() {
    let (start, mut sleep) = (time::now(), pin!(time::sleep(HOUR)));
    assert!(sleep.as_mut().now_or_never().is_none());
    thread::sleep(Duration::from_millis(2));
    assert_eq!(time::now(), start);
    time::advance(HOUR - Duration::from_nanos(1)).await;
    assert!(!sleep.is_elapsed());
    time::advance(Duration::from_nanos(1)).await;
    assert!(sleep.now_or_never().is_some());
    assert_eq!(time::now(), start + HOUR);
}

#[test]
fn it_jumps_from_timer_to_timer_over_every_kind_of_task() {
    let (runtime, log) = (paused(2), Log::default());
    runtime.block_on(async {
        let start = time::now();
        let ticks = |first: u32| {
            let log = log.clone();
            async move {
                let mut interval = time::interval_at(start + first * HOUR, 6 * HOUR);
                for _ in 0..50 {
                    interval.tick().await;
                    task::spawn(normal(0), task::yield_now()).await.unwrap();
                    log.push(time::now() - start);
                }
            }
        };
        let (pinned, blocking, in_place) = (ticks(3), ticks(4), ticks(5));
        let in_place = || task::block_in_place(|| Handle::current().block_on(in_place));
        let tasks = [
            task::spawn(normal(1), ticks(1)),
            task::spawn(realtime(10), ticks(2)),
            task::spawn_pinned(normal(1), || pinned),
            task::spawn_blocking(normal(1), || Handle::current().block_on(blocking)),
            task::spawn(normal(1), async { in_place() }),
        ];
        ticks(6).await;
        assert!(join_all(tasks).await.iter().all(Result::is_ok));
    });
    let hours: Vec<_> = (1..=300).map(|hours| hours * HOUR).collect();
    assert_eq!(log.events(), hours);
}

#[test]
fn a_poll_or_a_closure_under_way_holds_it_back() {
    paused(2).block_on(async {
        let work = || thread::sleep(Duration::from_millis(10));
        let tasks = [
            task::spawn(normal(1), async move { work() }),
            task::spawn_pinned(normal(1), move || async move { (work(), work()).1 }),
            task::spawn_blocking(normal(1), move || (work(), work(), work()).2),
        ];
        let ends = time::timeout(Duration::from_nanos(1), join_all(tasks));
        assert!(ends.await.is_ok());
    });
}

#[test]
fn a_descriptor_that_is_ready_comes_before_the_jump() {
    paused(2).block_on(async {
        let (near, far) = UnixDatagram::pair().unwrap();
        task::spawn(realtime(10), async move {
            while far.recv(&mut [0]).await.is_ok() && far.send(&[0]).await.is_ok() {}
        });
        for _ in 0..200 {
            near.send(&[0]).await.unwrap();
            assert!(time::timeout(HOUR, near.recv(&mut [0])).await.is_ok());
        }
        assert!(time::timeout(HOUR, near.recv(&mut [0])).await.is_err());
    });
}

#[test]
fn tasks_that_are_due_together_run_by_priority() {
    let (runtime, log) = (paused(1), Log::default());
    runtime.block_on(async {
        for level in 0..50 {
            let (log, sleep) = (log.clone(), time::sleep(HOUR));
            task::spawn(normal(level), sleep.map(move |()| log.push(level)));
        }
        time::sleep(2 * HOUR).await;
    });
    assert!(log.events().into_iter().eq((0..50).rev()));
}

#[test]
fn ready_tasks_run_before_an_advance_and_woken_ones_before_it_returns() {
    paused(2).block_on(async {
        for priority in [normal(1), realtime(10)].repeat(20) {
            let task = task::spawn(priority, async { time::sleep(2 * HOUR).await });
            time::advance(HOUR).await;
            assert!(!task.is_finished());
            time::advance(HOUR).await;
            assert!(task.is_finished());
        }
    });
}

#[test]
fn an_advance_ends_beside_work_that_does_not() {
    let (runtime, stop) = (paused(2), Arc::new(AtomicBool::new(false)));
    let (_stall, gate) = (Stall::new(&runtime, normal(1)), Gate::default());
    runtime.block_on(async {
        let (start, stopped, held) = (time::now(), stop.clone(), gate.clone());
        task::spawn_blocking(normal(1), move || held.block());
        task::spawn(normal(1), async move {
            while !stopped.load(SeqCst) {
                task::yield_now().await;
            }
        });
        let sleeper = task::spawn(normal(1), time::sleep(HOUR));
        time::advance(HOUR).await;
        sleeper.await.unwrap();
        assert_eq!(time::now(), start + HOUR);
    });
    stop.store(true, SeqCst);
    gate.open();
}

#[test]
fn timers_that_were_set_before_the_pause_keep_to_it() {
    let (runtime, polled) = (one_worker(), Gate::default());
    let sleeps = || time::sleep(HOUR);
    let tasks = [
        started(&runtime, normal(1), sleeps()),
        started(&runtime, realtime(10), sleeps()),
        runtime.spawn_pinned(normal(1), {
            let polled = polled.clone();
            move || async move { futures::join!(sleeps(), async { polled.open() }).0 }
        }),
    ];
    polled.block();
    runtime.block_on(async { time::pause() });
    tasks.into_iter().for_each(output);
}

#[test]
fn it_runs_on_from_where_it_stood_and_so_do_its_timers() {
    paused(1).block_on(async {
        let (start, short) = (time::now(), Duration::from_millis(5));
        let sleeper = task::spawn(normal(1), time::sleep(HOUR + short));
        time::advance(HOUR).await;
        let resumed = Instant::now();
        time::resume();
        sleeper.await.unwrap();
        time::sleep(short).await;
        assert!(resumed.elapsed() >= 2 * short);
        time::pause();
        assert!((HOUR + 2 * short..2 * HOUR).contains(&(time::now() - start)));
    });
}

#[test]
fn each_runtime_has_its_own_and_for_ever_is_never_reached() {
    let (stopped, running) = (paused(1), one_worker());
    let never = started(&stopped, normal(1), time::sleep(Duration::MAX));
    let hours = stopped.spawn(normal(1), async { time::sleep(HOUR).await });
    until("the hour is over", || hours.is_finished());
    let now = |runtime: &Runtime| runtime.block_on(async { time::now() });
    assert!(now(&stopped) > now(&running) + HOUR / 2 && now(&running) <= time::now());
    assert!(!never.is_finished());
}

#[test]
fn misuse_is_named() {
    let runtime = one_worker();
    assert_panics(&["time::pause", "outside"], time::pause);
    assert_panics(&["not frozen"], || runtime.block_on(time::advance(HOUR)));
    let _entered = runtime.enter();
    assert_panics(&["not frozen"], time::resume);
    time::pause();
    assert_panics(&["already frozen"], time::pause);
    assert_panics(&["that far"], || {
        runtime.block_on(time::advance(Duration::MAX))
    });
}
