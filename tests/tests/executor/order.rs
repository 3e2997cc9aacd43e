//! The order of polls within a lane, and what causes one.

use std::future::poll_fn;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Poll, Waker};

use async_pi::sync::PiMutex;
use async_pi::{JoinHandle, Priority, Runtime, task};
use async_pi_tests::order::{Gate, Log, until};
use async_pi_tests::tasks::{
    Stall, build, holding, leaked, mutex, normal, one_worker, opening, output, realtime, started,
};
use futures::future::join;

/// Spawns a task that logs `name` so many times, and yields after each.
fn logger(
    runtime: &Runtime,
    priority: Priority,
    log: &Log<char>,
    (name, times): (char, usize),
) -> JoinHandle<()> {
    let log = log.clone();
    runtime.spawn(priority, async move {
        for _ in 0..times {
            log.push(name);
            task::yield_now().await;
        }
    })
}

fn text_after(tasks: impl IntoIterator<Item = JoinHandle<()>>, log: &Log<char>) -> String {
    tasks.into_iter().for_each(output);
    String::from_iter(log.events())
}

#[test]
fn ready_tasks_run_by_priority_and_equals_in_order_of_arrival() {
    let (runtime, log) = (one_worker(), Log::default());
    let stall = Stall::new(&runtime, normal(0));
    let tasks = [
        (5, 'd'),
        (0, 'g'),
        (99, 'a'),
        (5, 'e'),
        (64, 'b'),
        (63, 'c'),
        (5, 'f'),
    ]
    .map(|(level, name)| logger(&runtime, normal(level), &log, (name, 1)));
    drop(stall);
    assert_eq!(text_after(tasks, &log), "abcdefg");
}

#[test]
fn yielding_lets_equals_run_and_no_lower_task() {
    let (runtime, log) = (one_worker(), Log::default());
    let stall = Stall::new(&runtime, normal(0));
    let tasks = [(1, 'z'), (5, 'a'), (5, 'b')]
        .map(|(level, name)| logger(&runtime, normal(level), &log, (name, 200)));
    drop(stall);
    assert_eq!(text_after(tasks, &log), "ab".repeat(200) + &"z".repeat(200));
}

#[test]
fn yield_now_suspends_even_a_task_that_is_alone() {
    let runtime = one_worker();
    let yields = || async {
        task::yield_now().await;
        join(task::yield_now(), task::yield_now()).await;
    };
    output(runtime.spawn(normal(1), yields()));
    assert_eq!(runtime.counters()[0].polls, 3);
    runtime.block_on(yields());
    tokio_test::assert_pending!(tokio_test::task::spawn(yields()).poll());
}

#[test]
fn set_priority_moves_a_queued_task_both_ways() {
    let (runtime, log) = (one_worker(), Log::default());
    let stall = Stall::new(&runtime, normal(0));
    let tasks = [(9, 'c'), (5, 'b'), (1, 'a')]
        .map(|(level, name)| logger(&runtime, normal(level), &log, (name, 1)));
    tasks[0].set_priority(normal(2));
    tasks[2].set_priority(normal(7));
    drop(stall);
    assert_eq!(text_after(tasks, &log), "abc");
}

#[test]
fn a_worker_takes_the_highest_task_of_the_lane_from_whichever_queue() {
    let (runtime, log) = (build(Runtime::builder().workers(2)), Log::default());
    let (filled, done) = (Gate::default(), Gate::default());
    // What a task spawns goes to its own worker's queue.
    let fill = |levels: [u8; 2], gate: &Gate| {
        let (log, filled, gate) = (log.clone(), filled.clone(), gate.clone());
        runtime.spawn(normal(50), async move {
            filled.block();
            let children = levels.map(|level| {
                let log = log.clone();
                task::spawn(normal(level), async move { log.push(level) })
            });
            gate.block();
            children
        })
    };
    let free = Gate::default();
    let (stuck, other) = (fill([9, 3], &done), fill([5, 1], &free));
    filled.reached_by(2);
    filled.open();
    done.reached_by(1);
    free.open();
    output(other).into_iter().for_each(output);
    assert_eq!(log.events(), [9, 5, 3, 1]);
    done.open();
    output(stuck);
}

/// Two tasks at `normal:5` occupy a worker each. One keeps yielding, and the other stays in its poll until
/// a child at `priority`, which is in its own queue, has run.
fn run_child_of_stuck_worker(workers: usize, priority: Priority) {
    let runtime = build(Runtime::builder().workers(workers));
    let ran: &AtomicBool = leaked();
    let busy = started(&runtime, normal(5), async {
        while !ran.load(SeqCst) {
            task::yield_now().await;
        }
    });
    output(runtime.spawn(normal(5), async move {
        task::spawn(priority, async { ran.store(true, SeqCst) });
        until("the child has run", || ran.load(SeqCst));
    }));
    output(busy);
}

#[test]
fn a_task_behind_a_stuck_worker_is_not_passed_over_for_ever_by_busy_equals() {
    run_child_of_stuck_worker(2, normal(5));
}

#[test]
fn an_idle_worker_takes_a_task_from_behind_a_stuck_one_while_another_is_busy() {
    // The child is too low for the busy worker to take.
    run_child_of_stuck_worker(3, normal(1));
}

#[test]
fn an_idle_worker_takes_a_lower_task_from_one_that_keeps_yielding() {
    let runtime = build(Runtime::builder().workers(2));
    output(runtime.spawn(normal(5), async {
        for _ in 0..20 {
            let lower = task::spawn(normal(1), async {});
            while !lower.is_finished() {
                task::yield_now().await;
            }
        }
    }));
}

#[test]
fn a_task_behind_a_stuck_worker_gets_its_turn_although_higher_ones_come_between() {
    for higher_polls in 1..=4 {
        let (runtime, ran) = (build(Runtime::builder().workers(2)), leaked::<AtomicBool>());
        let (stuck, busy) = (Gate::default(), Gate::default());
        let (is_stuck, is_busy) = (stuck.clone(), busy.clone());
        let parent = runtime.spawn(normal(1), async move {
            is_stuck.open();
            is_busy.block();
            task::spawn(normal(1), async { ran.store(true, SeqCst) });
            until("the child has run", || ran.load(SeqCst));
        });
        stuck.block();
        runtime.spawn(normal(1), async move {
            // It is never reached, and must not hide those above it.
            task::spawn(normal(0), async {});
            busy.open();
            while !ran.load(SeqCst) {
                (0..higher_polls).for_each(|_| drop(task::spawn(normal(5), async {})));
                task::yield_now().await;
            }
        });
        output(parent);
    }
}

#[test]
fn a_worker_that_blocks_on_a_pi_mutex_leaves_its_lane_to_the_end_of_the_chain() {
    let (runtime, outer, inner) = (one_worker(), leaked::<PiMutex<()>>(), mutex());
    let (release, locked) = (Gate::default(), Gate::default());
    let _end = holding(&runtime, normal(1), inner, opening(&release));
    let has_locked = locked.clone();
    std::thread::spawn(move || {
        let _guard = outer.lock();
        has_locked.open();
        drop(inner.blocking_lock());
    });
    locked.block();
    output(runtime.spawn(normal(5), async move {
        release.open();
        drop(outer.lock());
    }));
}

#[test]
fn only_a_wake_causes_a_poll_and_wakes_coalesce() {
    let (runtime, wakers) = (one_worker(), Log::<Waker>::default());
    let log = wakers.clone();
    let idle = started(
        &runtime,
        normal(5),
        poll_fn(move |cx| {
            log.push(cx.waker().clone());
            Poll::<()>::Pending
        }),
    );
    let polls = || {
        output(runtime.spawn(normal(0), async {}));
        wakers.events().len()
    };
    idle.set_priority(normal(9));
    idle.set_priority(normal(2));
    assert_eq!(polls(), 1);

    let stall = Stall::new(&runtime, normal(0));
    (0..5).for_each(|_| wakers.events()[0].wake_by_ref());
    drop(stall);
    assert_eq!(polls(), 2);
}

#[test]
fn wakes_during_a_poll_cause_exactly_one_more() {
    let (runtime, polls) = (one_worker(), Log::default());
    let log = polls.clone();
    let future = poll_fn(move |cx| {
        if log.events().is_empty() {
            let waker = cx.waker();
            waker.wake_by_ref();
            std::thread::scope(|scope| drop(scope.spawn(|| waker.wake_by_ref())));
        }
        log.push(());
        Poll::<()>::Pending
    });
    runtime.spawn(normal(5), future);
    output(runtime.spawn(normal(0), async {}));
    assert_eq!(polls.events().len(), 2);
}

#[test]
fn a_real_time_task_runs_while_every_normal_worker_is_stuck() {
    let runtime = one_worker();
    let _stall = Stall::new(&runtime, normal(99));
    let priority = output(runtime.spawn(realtime(1), async { task::priority() }));
    assert_eq!(priority, realtime(1));
}
