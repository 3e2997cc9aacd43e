//! A thread's policy, nice value, timer slack and CPUs are neither lost nor leaked.

use std::thread;

use async_pi::sync::with_priority;
use async_pi::{Lane, Realtime, Runtime, task};
use async_pi_tests::kernel::{self, own_level};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::own_process;
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{
    Stall, build, contender, mutex, normal, one_worker, outcome, output, realtime,
};
use async_pi_tests::threads::Watched;
use libc::{
    SCHED_BATCH, SCHED_FIFO, SCHED_IDLE, SCHED_OTHER, SCHED_RESET_ON_FORK, SCHED_RR, c_int,
};

use crate::surrender;

#[derive(Clone, Debug, PartialEq, Eq)]
struct State {
    policy: c_int,
    nice: c_int,
    slack: c_int,
    cpus: Vec<usize>,
}

fn state() -> State {
    // SAFETY: the calls take no pointer.
    unsafe {
        State {
            policy: libc::sched_getscheduler(0) & !SCHED_RESET_ON_FORK,
            nice: libc::getpriority(libc::PRIO_PROCESS, 0),
            slack: libc::prctl(libc::PR_GET_TIMERSLACK),
            cpus: kernel::cpus(0),
        }
    }
}

fn set_nice(nice: c_int) {
    // SAFETY: the call takes no pointer.
    assert_eq!(unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, nice) }, 0);
}

fn set_slack(slack: libc::c_ulong) {
    // SAFETY: the call takes no pointer.
    assert_eq!(unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, slack) }, 0);
}

fn change_everything() {
    kernel::pin_to(kernel::cpus(0)[0]);
    set_slack(777);
    set_nice(19);
    kernel::set_policy(SCHED_IDLE, 0).unwrap();
}

/// Runs `body` while the caller is boosted to 50. The boost ends `by_unlocking`, or else from another thread.
fn while_boosted(by_unlocking: bool, body: impl FnOnce()) {
    let lock = mutex();
    let guard = lock.try_lock().unwrap();
    let gate = Gate::default();
    let gives_up = gate.clone();
    let waiter = Watched::spawn(50, move || {
        let mut waiting = tokio_test::task::spawn(with_priority(realtime(50), lock.lock()));
        assert!(waiting.poll().is_pending());
        gives_up.block();
    });
    gate.reached_by(1);
    assert_eq!(own_level(), 50);
    body();
    let guard = (!by_unlocking).then_some(guard);
    gate.open();
    waiter.join();
    drop(guard);
}

#[test]
fn normal_work_has_the_programs_state_before_and_after_a_boost() {
    let Some(_turn) = turn() else { return };
    for (policy, nice) in [(SCHED_OTHER, 7), (SCHED_BATCH, -5)] {
        let program = Watched::spawn(0, move || {
            kernel::set_policy(policy, 0).unwrap();
            set_nice(nice);
            set_slack(4321);
            (
                build(Runtime::builder().workers(1).spare_threads(0)),
                state(),
            )
        });
        let (runtime, expected) = program.join();
        let (seen, closure) = output(runtime.spawn(normal(1), async {
            let (before, mut closure) = (state(), None);
            while_boosted(true, || {
                closure = Some(task::spawn_blocking(normal(1), state))
            });
            ([before, state()], closure.unwrap())
        }));
        assert_eq!(seen, [expected.clone(), expected.clone()]);
        assert_eq!(output(closure), expected);
        assert_eq!(output(runtime.spawn_blocking(normal(1), state)), expected);
    }
}

#[test]
fn a_thread_and_a_closure_get_back_what_they_set_last_however_the_boost_ends() {
    let Some(_turn) = turn() else { return };
    let check = || {
        for (by_unlocking, slack) in [(true, 1234), (false, 5678), (true, 1)] {
            kernel::set_policy(SCHED_BATCH, 0).unwrap();
            set_slack(slack);
            let before = state();
            while_boosted(by_unlocking, || ());
            assert_eq!(state(), before);
        }
    };
    Watched::spawn(0, check).join();
    output(one_worker().spawn_blocking(normal(1), check));
}

#[test]
fn a_policy_that_a_thread_sets_while_boosted_outlasts_the_boost() {
    let Some(_turn) = turn() else { return };
    for (policy, level) in [
        (SCHED_RR, 70),
        (SCHED_FIFO, 50),
        (SCHED_FIFO, 10),
        (SCHED_BATCH, 0),
    ] {
        for by_unlocking in [true, false] {
            let thread = Watched::spawn(0, move || {
                while_boosted(by_unlocking, || kernel::set_policy(policy, level).unwrap());
                (state().policy, own_level())
            });
            assert_eq!(thread.join(), (policy, level));
        }
    }
}

#[test]
fn a_thread_that_lowers_itself_keeps_its_boost() {
    let Some(_turn) = turn() else { return };
    let runtime = one_worker();
    for by_task in [false, true] {
        let (lock, handle) = (mutex(), runtime.handle().clone());
        let owner = Watched::spawn(0, move || {
            let guard = lock.try_lock().unwrap();
            if by_task {
                handle.spawn(realtime(50), async { drop(lock.lock().await) });
            } else {
                Watched::spawn(50, || drop(lock.blocking_lock()));
            }
            until("it is boosted", || own_level() == 50);
            kernel::set_level(10);
            until("it is boosted again", || own_level() == 50);
            drop(guard);
            own_level()
        });
        assert_eq!(owner.join(), 10);
    }
}

/// What a closure and a replaced worker have done is seen by no later closure, and by no lane.
fn assert_nothing_leaks() {
    let builder = Runtime::builder()
        .workers(1)
        .spare_threads(1)
        .max_blocking_threads(1);
    let (runtime, expected) = (build(builder), state());
    for _ in 0..5 {
        runtime.spawn_blocking(normal(1), change_everything);
        assert_eq!(output(runtime.spawn_blocking(normal(1), state)), expected);
        output(runtime.spawn(normal(1), async { task::block_in_place(change_everything) }));
        assert_eq!(
            output(runtime.spawn(normal(1), async { state() })),
            expected
        );
        let in_lane = output(runtime.spawn(realtime(10), async {
            task::set_priority(normal(1));
            state()
        }));
        assert_eq!(in_lane, expected);
    }
}

#[test]
fn what_a_job_does_to_its_thread_ends_with_it() {
    own_process::run_realtime(assert_nothing_leaks);
}

#[test]
fn so_it_does_where_the_nice_value_cannot_be_taken_back() {
    own_process::run(|| {
        surrender::privileges();
        assert_nothing_leaks();
    });
}

#[test]
fn a_thread_that_a_changed_caller_needs_inherits_none_of_it() {
    own_process::run(|| {
        surrender::privileges();
        let (runtime, expected) = (one_worker(), state());
        let handle = runtime.handle().clone();
        let caller = thread::spawn(move || {
            change_everything();
            [
                handle.spawn_blocking(normal(1), state),
                handle.spawn(realtime(10), async { state() }),
            ]
        });
        assert_eq!(
            caller.join().unwrap().map(output),
            [expected.clone(), expected]
        );
    });
}

#[test]
fn a_closure_that_waits_for_the_keeper_can_be_boosted_past_a_medium_task() {
    let Some(_turn) = turn() else { return };
    let builder = Runtime::builder()
        .workers(1)
        .cpus([kernel::cpus(0)[0]])
        .spare_threads(0);
    let runtime = build(
        builder
            .lane(Lane::new(realtime(80)))
            .lane(Lane::new(realtime(50))),
    );
    assert!(output(runtime.spawn(realtime(50), async {
        set_nice(5);
        let closure = task::spawn_blocking(normal(1), || ());
        let high = task::spawn(realtime(80), closure);
        kernel::spin_until(std::time::Duration::from_millis(200), || high.is_finished())
    })));
}

#[test]
fn a_lanes_cpus_follow_its_tasks_and_closures() {
    let Some(_turn) = turn() else { return };
    let cpus = kernel::cpus(0);
    let (shared, isolated) = (cpus[0], cpus[cpus.len() - 1]);
    let builder = Runtime::builder().workers(1).cpus([shared]);
    let runtime = build(builder.lane(Lane::new(realtime(50)).cpus([isolated])));
    let up_and_down = || {
        let mut boosted = Vec::new();
        while_boosted(true, || boosted = kernel::cpus(0));
        [boosted, kernel::cpus(0)]
    };
    let jobs = [
        runtime.spawn(normal(1), async move { up_and_down() }),
        runtime.spawn_blocking(normal(1), up_and_down),
    ];
    assert_eq!(jobs.map(output), [[[isolated], [shared]]; 2]);
    assert_eq!(
        output(runtime.spawn_blocking(realtime(50), || kernel::cpus(0))),
        [isolated]
    );

    let lock = mutex();
    let owner = Stall::holding(&runtime, normal(1), lock);
    let waiter = contender(&runtime, realtime(50), lock);
    assert_eq!(kernel::cpus(owner.tid), [isolated]);
    waiter.abort();
    assert!(outcome(waiter).is_err());
    assert_eq!(kernel::cpus(owner.tid), [shared]);
}

#[test]
fn a_demoted_lane_takes_its_level_back_or_the_status_says_that_it_cannot() {
    own_process::run_realtime(|| {
        let runtime = build(Runtime::builder().lane(Lane::new(realtime(80))));
        let demote = || output(runtime.spawn(realtime(80), async { kernel::set_level(0) }));
        let level = || output(runtime.spawn(realtime(80), async { own_level() }));
        demote();
        until("the worker has noticed", || level() == 80);
        demote();
        assert!(runtime.realtime_status().is_granted());
        assert_eq!(level(), 80);
        surrender::privileges();
        output(runtime.spawn(realtime(80), async {
            kernel::set_policy(SCHED_OTHER | SCHED_RESET_ON_FORK, 0).unwrap();
        }));
        assert_eq!(runtime.realtime_status().lanes()[0].granted, None);
    });
}

#[test]
fn off_makes_no_call_that_changes_scheduling() {
    own_process::run(|| {
        let (may_go, handle) = std::sync::mpsc::channel::<async_pi::Handle>();
        let pinned = thread::spawn(move || {
            change_everything();
            surrender::scheduling_calls();
            output(handle.recv().unwrap().spawn_blocking(normal(1), state))
        });
        surrender::scheduling_calls();
        let runtime = build(Runtime::builder().realtime(Realtime::Off));
        may_go.send(runtime.handle().clone()).unwrap();
        assert_eq!(pinned.join().unwrap(), state());
        output(runtime.spawn(realtime(80), async {
            task::spawn(normal(1), task::yield_now()).await.unwrap();
            task::spawn_blocking(realtime(20), || ()).await.unwrap();
            task::set_priority(normal(1));
        }));
        let lock = mutex();
        runtime.block_on(async {
            let _guard = lock.lock().await;
            let waiter = contender(&runtime, realtime(80), lock);
            waiter.set_priority(realtime(90));
            assert_eq!((task::priority(), own_level()), (realtime(90), 0));
        });
    });
}
