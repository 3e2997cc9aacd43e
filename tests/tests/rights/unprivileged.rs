//! An ordinary user whose `RLIMIT_RTPRIO` is 0, and a runtime that is told to behave like one's.

use std::io::ErrorKind;
use std::time::Duration;

use async_pi::sync::{AsyncPiMutex, with_priority};
use async_pi::{Priority, Realtime, Refusal, Runtime, time};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::{kernel, own_process};

use crate::observe::{
    assert_fails, assert_mentions, assert_one_warning, assert_order_is_kept,
    level_of_boosted_owner, level_of_task, require, status,
};
use crate::surrender::Limit;
use crate::{logger, surrender};

const REFUSED: Option<Refusal> = Some(Refusal::Limit(0));
const CAUSE_AND_FIX: &[&str] = &[
    "realtime:80",
    "RLIMIT_RTPRIO is 0",
    "limits.conf",
    "LimitRTPRIO=",
    "CAP_SYS_NICE",
    "Realtime::Desktop",
];

fn unprivileged(body: impl FnOnce()) {
    own_process::run(|| {
        surrender::privileges();
        kernel::set_policy(libc::SCHED_FIFO, 1).expect_err("the rights are gone");
        body();
    });
}

#[test]
fn realtime_tasks_run_on_ordinary_threads_and_nothing_claims_more() {
    unprivileged(|| {
        let runtime = Runtime::new().unwrap();
        assert_eq!(level_of_task(&runtime, 1), 0);
        assert_eq!(level_of_boosted_owner(&runtime, 50), 0);
        let own = || async { Priority::of_current_thread() };
        let task = runtime.spawn(Priority::realtime(80), own());
        let closure = runtime.spawn_blocking(Priority::realtime(70), Priority::of_current_thread);
        for task in [task, closure] {
            assert_eq!(runtime.block_on(task).unwrap(), Priority::MIN);
        }
        assert_eq!(
            status(&runtime),
            [80, 70, 50, 1].map(|level| (level, None, REFUSED))
        );
    });
}

#[test]
fn order_is_kept_at_await_points() {
    unprivileged(|| assert_order_is_kept(&Runtime::new().unwrap(), [10, 50, 80]));
}

#[test]
fn a_refused_task_and_its_timer_do_not_wait_for_a_normal_poll() {
    unprivileged(|| {
        let runtime = Runtime::builder().workers(1).build().unwrap();
        let stuck = Gate::default();
        let gate = stuck.clone();
        runtime.spawn(Priority::normal(99), async move { gate.block() });
        stuck.reached_by(1);
        let task = runtime.spawn(Priority::realtime(1), time::sleep(Duration::from_millis(1)));
        until("the task ends", || task.is_finished());
        stuck.open();
    });
}

#[test]
fn the_status_and_exactly_one_log_line_name_the_limit_and_the_fix() {
    unprivileged(|| {
        let (lines, runtime) = (logger::install(), Runtime::new().unwrap());
        for level in [80, 80, 50] {
            level_of_task(&runtime, level);
        }
        level_of_boosted_owner(&runtime, 90);
        assert!(!runtime.realtime_status().is_granted());
        assert_mentions(runtime.realtime_status(), CAUSE_AND_FIX);
        drop(runtime);
        assert_one_warning(&lines, CAUSE_AND_FIX);
    });
}

#[test]
fn a_level_that_only_a_boost_asks_for_is_reported_too() {
    static MUTEX: AsyncPiMutex<()> = AsyncPiMutex::new(());
    unprivileged(|| {
        let (lines, runtime) = (logger::install(), Runtime::new().unwrap());
        let release = Gate::default();
        let gate = release.clone();
        runtime.spawn(Priority::normal(1), async move {
            let _guard = MUTEX.lock().await;
            gate.pass().await;
        });
        release.reached_by(1);
        let waiter = with_priority(Priority::realtime(80), MUTEX.lock());
        let _ =
            futures::executor::block_on(async { futures::join!(waiter, async { release.open() }) });
        assert_eq!(status(&runtime), [(80, None, REFUSED)]);
        until("the refusal is logged", || !lines.events().is_empty());
        assert_one_warning(&lines, CAUSE_AND_FIX);
    });
}

#[test]
fn a_program_with_only_normal_tasks_hears_of_no_refusal() {
    unprivileged(|| {
        let (lines, runtime) = (logger::install(), Runtime::new().unwrap());
        runtime
            .block_on(runtime.spawn(Priority::normal(99), async {}))
            .unwrap();
        assert!(runtime.realtime_status().is_granted());
        drop(runtime);
        assert_eq!(lines.events(), [""; 0]);
    });
}

#[test]
fn required_fails_with_the_limit_and_the_fix() {
    unprivileged(|| assert_fails(require(&[80]), ErrorKind::PermissionDenied, CAUSE_AND_FIX));
}

#[test]
fn required_fails_without_a_lane_to_check() {
    assert_fails(require(&[]), ErrorKind::InvalidInput, &["Builder::lane"]);
}

#[test]
fn lock_memory_fails_with_the_limit_and_the_fix() {
    unprivileged(|| {
        let build = || Runtime::builder().lock_memory(true).build();
        let fix = &["RLIMIT_MEMLOCK", "CAP_IPC_LOCK"];
        surrender::lower(Limit::LockedMemory, 4096);
        assert_fails(build(), ErrorKind::OutOfMemory, fix);
        surrender::lower(Limit::LockedMemory, 0);
        assert_fails(build(), ErrorKind::PermissionDenied, fix);
    });
}

#[test]
fn a_level_refused_after_the_program_dropped_its_privileges_is_not_reported_as_granted() {
    own_process::run_realtime(|| {
        let (lines, runtime) = (logger::install(), Runtime::new().unwrap());
        assert_eq!(level_of_task(&runtime, 50), 50);
        surrender::privileges();
        assert_eq!(level_of_task(&runtime, 80), 0);
        assert_eq!(level_of_task(&runtime, 50), 50);
        assert_eq!(
            status(&runtime),
            [(80, None, REFUSED), (50, Some(50), None)]
        );
        assert_one_warning(&lines, CAUSE_AND_FIX);
    });
}

#[test]
fn off_keeps_threads_ordinary_despite_the_rights_and_logs_nothing() {
    own_process::run_realtime(|| {
        let lines = logger::install();
        // The runtime's threads must not inherit this either.
        kernel::set_level(5);
        let runtime = Runtime::builder().realtime(Realtime::Off).build().unwrap();
        kernel::set_level(0);
        assert_eq!(level_of_task(&runtime, 80), 0);
        assert_eq!(level_of_boosted_owner(&runtime, 80), 0);
        assert_eq!(status(&runtime), [(80, None, Some(Refusal::TurnedOff))]);
        assert_mentions(runtime.realtime_status(), &["Realtime::Off"]);
        assert_order_is_kept(&runtime, [10, 50, 80]);
        drop(runtime);
        assert_eq!(lines.events(), [""; 0]);
    });
}
