//! Which levels the lanes get, from whom, and at what cost to the process.

use std::fs;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use async_pi::{Grantor, Lane, Priority};
use async_pi_tests::desktop::{self, granted};
use async_pi_tests::kernel::{self, own_level};
use async_pi_tests::order::until;
use async_pi_tests::tasks::{Stall, build, contender, mutex, normal, output, realtime};
use async_pi_tests::{own_process, watchdog};

use crate::{HIGH, MEDIUM, assert_status_mentions, level_of_task};

fn assert_two_lanes_are_granted_by(grantor: Grantor) {
    let runtime = desktop::runtime(&[80, 50]);
    let status = runtime.realtime_status();
    assert!(status.is_granted(), "{status}");
    assert!(
        status
            .lanes()
            .iter()
            .all(|lane| lane.grantor == Some(grantor) && lane.rtkit_refusal.is_none())
    );
    assert_eq!(
        [80, 50].map(|level| granted(&runtime, level)),
        [HIGH, MEDIUM]
    );
    assert_eq!(
        [80, 50].map(|level| level_of_task(&runtime, level)),
        [HIGH, MEDIUM]
    );
    assert_eq!(output(runtime.spawn(normal(99), async { own_level() })), 0);
    assert_status_mentions(
        &runtime,
        &[
            &format!("realtime:80 is granted by {grantor}"),
            "realtime:18",
        ],
    );
    assert!(desktop::raised_threads() <= 25 / 3);
}

#[test]
fn rtkit_grants_two_lanes_for_a_third_of_its_quota() {
    desktop::run(&[], || assert_two_lanes_are_granted_by(Grantor::Rtkit));
}

#[test]
fn the_portal_grants_them_where_there_is_no_system_bus() {
    desktop::run(&["--portal"], || {
        assert_two_lanes_are_granted_by(Grantor::Portal)
    });
}

#[test]
fn own_rights_come_first_and_set_no_limit() {
    own_process::run_realtime(|| {
        let limits = || fs::read_to_string("/proc/self/limits").unwrap();
        let (before, runtime) = (limits(), desktop::runtime(&[80]));
        assert_eq!(
            [80, 33].map(|level| level_of_task(&runtime, level)),
            [80, 33]
        );
        assert_eq!(
            runtime.realtime_status().lanes()[0].grantor,
            Some(Grantor::Kernel)
        );
        assert_eq!(limits(), before);
    });
}

#[test]
fn other_priorities_are_rounded_to_what_was_granted_at_build() {
    desktop::run(&[], || {
        let (runtime, raised) = (desktop::runtime(&[80, 50]), desktop::raised_threads());
        let wanted = [1, 49, 79, 81, 99];
        let levels = wanted.map(|level| level_of_task(&runtime, level));
        assert_eq!(levels, [MEDIUM, MEDIUM, MEDIUM, HIGH + 1, HIGH + 1]);
        assert_eq!(wanted.map(|level| granted(&runtime, level)), levels);
        assert_eq!(desktop::raised_threads(), raised);
    });
}

#[test]
fn with_no_lane_named_there_is_a_pair() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[]);
        assert_eq!(
            [10, 69, 70, 90].map(|level| level_of_task(&runtime, level)),
            [5, 5, 18, 18]
        );
        assert!(runtime.realtime_status().is_granted());
    });
}

#[test]
fn each_worker_of_a_lane_is_held_up() {
    desktop::run(&[], || {
        let runtime = build(desktop::builder(&[]).lane(Lane::new(realtime(80)).workers(3)));
        let stalls = [(); 3].map(|()| Stall::new(&runtime, realtime(80)));
        assert_eq!(
            stalls.each_ref().map(|stall| kernel::level(stall.tid)),
            [HIGH; 3]
        );
    });
}

#[test]
fn a_task_and_a_closure_read_their_own_priority_back() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80, 50]);
        let task = runtime.spawn(realtime(80), async { Priority::of_current_thread() });
        let closure = runtime.spawn_blocking(realtime(50), Priority::of_current_thread);
        assert_eq!([task, closure].map(output), [80, 50].map(realtime));
    });
}

#[test]
fn the_runtime_sleeps_when_idle_and_leaves_no_thread_handler_or_timer() {
    static RUNNING: AtomicUsize = AtomicUsize::new(0);
    desktop::run(&[], || {
        watchdog::arm();
        let threads = || {
            Vec::from_iter(
                fs::read_dir("/proc/self/task")
                    .unwrap()
                    .map(|entry| entry.unwrap().path()),
            )
        };
        let lines = |path: &std::path::Path, part: &str| {
            let text = fs::read_to_string(path).unwrap_or_default();
            text.lines()
                .filter(|line| line.contains(part))
                .collect::<String>()
        };
        let traces = || {
            let handlers = lines("/proc/self/status".as_ref(), "SigCgt");
            (
                threads(),
                handlers,
                lines("/proc/self/timers".as_ref(), "ID"),
            )
        };
        let before = traces();
        let builder = desktop::builder(&[80, 50])
            .on_thread_start(|| _ = RUNNING.fetch_add(1, SeqCst))
            .on_thread_stop(|| _ = RUNNING.fetch_sub(1, SeqCst));
        let runtime = build(builder);
        assert_eq!(level_of_task(&runtime, 80), HIGH);
        until("every thread has run the hook", || {
            RUNNING.load(SeqCst) == threads().len() - before.0.len()
        });

        let switches = || {
            let ours = threads()
                .into_iter()
                .filter(|thread| !before.0.contains(thread));
            Vec::from_iter(ours.map(|thread| lines(&thread.join("status"), "ctxt_switches")))
        };
        until("no thread stirs for a whole window", || {
            let before = switches();
            std::thread::sleep(Duration::from_millis(300));
            switches() == before
        });
        let (lock, _handle) = (mutex(), runtime.handle().clone());
        let _boosted = lock.try_lock().unwrap();
        contender(&runtime, realtime(80), lock);
        drop(runtime);
        assert_eq!(RUNNING.load(SeqCst), 0);
        until("nothing is left", || traces() == before);
    });
}
