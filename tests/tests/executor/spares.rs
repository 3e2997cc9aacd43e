//! A spare thread takes the place of a worker that falls below its lane.

use async_pi::diagnostics::LaneCounters;
use async_pi::sync::with_priority;
use async_pi::{Lane, Runtime};
use async_pi_tests::kernel::{self, Tid, own_level};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::own_process;
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{
    Stall, build, holding, mutex, normal, opening, output, realtime, started,
};

use crate::threads::{all_threads, count_named};

fn with_spares(spares: usize) -> Runtime {
    let builder = Runtime::builder().workers(1).spare_threads(spares);
    build(builder.lane(Lane::new(realtime(80))))
}

fn high_lane(runtime: &Runtime) -> LaneCounters {
    runtime.counters().remove(0)
}

/// An owner is boosted at an await, resumes in the high lane, unlocks, and stays in that poll until
/// `end` opens. Returns the thread on which the waiter ran meanwhile.
fn hand_over(runtime: &Runtime, end: &Gate) -> Tid {
    let (lock, resume, unlocked) = (mutex(), Gate::default(), Gate::default());
    let (resumed, end, signal) = (opening(&resume), end.clone(), unlocked.clone());
    let owner = started(runtime, normal(1), async move {
        let guard = lock.lock().await;
        resumed.await;
        assert_eq!(own_level(), 80);
        drop(guard);
        assert_eq!(own_level(), 0);
        signal.open();
        end.block();
    });
    let waiter = started(runtime, realtime(80), async {
        let _guard = lock.lock().await;
        assert_eq!(own_level(), 80);
        kernel::tid()
    });
    resume.open();
    unlocked.block();
    let tid = output(waiter);
    assert!(!owner.is_finished());
    tid
}

#[test]
fn the_waiter_runs_on_a_spare_while_the_old_owner_computes_as_a_normal_thread() {
    let Some(_turn) = turn() else { return };
    let (runtime, end) = (with_spares(8), Gate::default());
    let before = all_threads();
    assert!(
        before.contains(&hand_over(&runtime, &end)),
        "it waited for a new thread"
    );
    let lane = high_lane(&runtime);
    assert_eq!((lane.spares_used, lane.spare_shortages), (1, 0));
    end.open();
}

#[test]
fn a_worker_that_was_replaced_waits_at_its_old_level_and_is_the_next_spare() {
    own_process::run(|| {
        let Some(_turn) = turn() else { return };
        let (runtime, first_end, second_end) = (with_spares(2), Gate::default(), Gate::default());
        let worker = output(runtime.spawn(realtime(80), async { kernel::tid() }));
        assert_ne!(hand_over(&runtime, &first_end), worker);
        first_end.open();
        until("it has come back", || kernel::level(worker) == 80);
        assert_eq!(count_named("pi-spare-80"), 1);
        assert_eq!(hand_over(&runtime, &second_end), worker);
        second_end.open();
    });
}

#[test]
fn without_a_spare_the_lane_gets_a_new_thread_and_counts_the_shortage() {
    let Some(_turn) = turn() else { return };
    let (runtime, end) = (with_spares(0), Gate::default());
    for shortages in 1..=3 {
        hand_over(&runtime, &end);
        assert_eq!(high_lane(&runtime).spare_shortages, shortages);
    }
    end.open();
}

#[test]
fn spares_are_refilled_and_only_those_that_have_polled_stay_beyond_their_number() {
    own_process::run(|| {
        let Some(_turn) = turn() else { return };
        let (runtime, end) = (with_spares(2), Gate::default());
        let before = all_threads().len();
        let workers = [(); 10].map(|()| {
            until("there is a spare", || count_named("pi-spare") != 0);
            hand_over(&runtime, &end)
        });
        assert!(all_threads().len() >= before + 10 - 2);
        end.open();
        until("the old workers are back", || {
            count_named("pi-spare-80") == 10
        });
        until("the unused spares have left", || {
            all_threads().len() == before + 10 - 2
        });
        assert!(workers.iter().all(|worker| all_threads().contains(worker)));

        let (gate, before) = (Gate::default(), all_threads().len());
        let closures = [(); 30].map(|()| {
            let gate = gate.clone();
            runtime.spawn_blocking(normal(1), move || gate.block())
        });
        gate.reached_by(30);
        gate.open();
        closures.into_iter().for_each(output);
        until("the surplus has left", || all_threads().len() <= before + 4);
    });
}

#[test]
fn a_boost_opens_a_lane_with_a_spare_that_was_there_before() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock, gate) = (with_spares(8), mutex(), Gate::default());
    let opened = opening(&gate);
    let low = holding(&runtime, normal(1), lock, async {
        opened.await;
        (kernel::tid(), own_level())
    });
    let (_stall, before) = (Stall::new(&runtime, normal(0)), all_threads());
    // Unlike a spawn at that level, this opens no lane by itself.
    let mut waiter = tokio_test::task::spawn(with_priority(realtime(33), lock.lock()));
    assert!(waiter.poll().is_pending());
    gate.open();
    let (tid, level) = output(low);
    assert!(before.contains(&tid));
    assert_eq!(level, 33);
}

#[test]
fn a_lane_goes_on_when_its_running_task_is_lowered_from_outside() {
    let Some(_turn) = turn() else { return };
    let runtime = with_spares(8);
    let stall = Stall::new(&runtime, realtime(80));
    let next = runtime.spawn(realtime(80), async { own_level() });
    stall.task.set_priority(realtime(20));
    assert_eq!(kernel::level(stall.tid), 20);
    assert_eq!(output(next), 80);
}
