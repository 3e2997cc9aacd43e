//! rtkit is absent, silent or stingy, or takes its levels back.

use std::os::unix::net::UnixListener;
use std::time::{Duration, Instant};
use std::{env, fs, process};

use async_pi::{Refusal, RtkitRefusal, Runtime};
use async_pi_tests::desktop::{self, granted};
use async_pi_tests::kernel;
use async_pi_tests::order::until;
use async_pi_tests::tasks::{Stall, contender, mutex, normal, realtime};

use crate::{HIGH, MEDIUM, assert_status_mentions, level_of_task};

fn build_promptly(levels: &[u8]) -> Runtime {
    let start = Instant::now();
    let runtime = desktop::runtime(levels);
    assert!(
        start.elapsed() < Duration::from_secs(2),
        "{:?}",
        start.elapsed()
    );
    runtime
}

fn refusals(runtime: &Runtime) -> Vec<Option<RtkitRefusal>> {
    let status = runtime.realtime_status();
    status
        .lanes()
        .iter()
        .map(|lane| lane.rtkit_refusal)
        .collect()
}

fn assert_acts_like_preferred(why: RtkitRefusal) {
    let runtime = build_promptly(&[80, 50]);
    assert_eq!([80, 50].map(|level| level_of_task(&runtime, level)), [0, 0]);
    for lane in runtime.realtime_status().lanes() {
        let told = (lane.granted, lane.grantor, lane.refusal, lane.rtkit_refusal);
        assert_eq!(told, (None, None, Some(Refusal::Limit(0)), Some(why)));
    }
    assert_status_mentions(
        &runtime,
        &[&why.to_string(), "RLIMIT_RTPRIO is 0", "ordinary threads"],
    );
    assert_eq!(desktop::raised_threads(), 0);
}

fn point_buses_at(path: &str) {
    for bus in ["DBUS_SYSTEM_BUS_ADDRESS", "DBUS_SESSION_BUS_ADDRESS"] {
        // SAFETY: no other thread of this child is running.
        unsafe { env::set_var(bus, format!("unix:path={path}")) };
    }
}

#[test]
fn without_a_bus_everything_runs_and_no_limit_is_set() {
    desktop::run(&[], || {
        let limits = || fs::read_to_string("/proc/self/limits").unwrap();
        let before = limits();
        point_buses_at(&format!("{}/absent", env::var("HOME").unwrap()));
        assert_acts_like_preferred(RtkitRefusal::Absent);
        assert_eq!(limits(), before);
    });
}

#[test]
fn buses_that_never_answer_are_given_up() {
    desktop::run(&[], || {
        let path = format!("{}/silent", env::var("HOME").unwrap());
        let _silent = UnixListener::bind(&path).unwrap();
        point_buses_at(&path);
        assert_acts_like_preferred(RtkitRefusal::NoAnswer);
    });
}

#[test]
fn a_daemon_that_never_answers_is_given_up() {
    desktop::run(&["--frozen"], || {
        assert_acts_like_preferred(RtkitRefusal::NoAnswer)
    });
}

#[test]
fn a_refusal_is_reported() {
    desktop::run(&["--refuse"], || {
        assert_acts_like_preferred(RtkitRefusal::Denied)
    });
}

#[test]
fn a_ceiling_of_5_keeps_the_order() {
    desktop::run(&["--max-realtime-priority=5"], || {
        let runtime = build_promptly(&[80, 50]);
        assert_eq!([80, 50].map(|level| level_of_task(&runtime, level)), [3, 2]);
        assert_eq!([80, 50].map(|level| granted(&runtime, level)), [3, 2]);
        assert!(runtime.realtime_status().is_granted());
    });
}

#[test]
fn lanes_beyond_the_ceiling_share_a_level_and_the_status_says_so() {
    desktop::run(&["--max-realtime-priority=3"], || {
        let runtime = build_promptly(&[80, 50, 30]);
        assert_eq!(
            [80, 50, 30].map(|level| level_of_task(&runtime, level)),
            [2, 1, 1]
        );
        assert_eq!(
            refusals(&runtime),
            [None, None, Some(RtkitRefusal::Ceiling(3))]
        );
        assert_status_mentions(
            &runtime,
            &["cannot run at realtime:30", "runs at realtime:1"],
        );
    });
}

#[test]
fn at_the_limit_on_requests_the_highest_lane_comes_first_and_the_rest_later() {
    desktop::run(
        &["--actions-per-burst-max=2", "--actions-burst-sec=2"],
        || {
            let runtime = build_promptly(&[80, 50]);
            assert_eq!(
                [80, 50].map(|level| level_of_task(&runtime, level)),
                [HIGH, 0]
            );
            assert_eq!([80, 50].map(|level| granted(&runtime, level)), [HIGH, 0]);
            assert_eq!(refusals(&runtime), [Some(RtkitRefusal::Quota); 2]);
            assert_status_mentions(
                &runtime,
                &["no donor", "cannot run at realtime:50", "limit"],
            );
            until("the other lane is raised", || {
                level_of_task(&runtime, 50) == MEDIUM
            });
            assert!(runtime.realtime_status().is_granted());
        },
    );
}

#[test]
fn demoted_lanes_are_raised_again_without_anybody_asking() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80, 50]);
        for _ in 0..2 {
            desktop::demote_all();
            until("the lanes are back", || {
                [80, 50].map(|level| level_of_task(&runtime, level)) == [HIGH, MEDIUM]
            });
            until("every donor is", || desktop::raised_threads() == 8);
        }
        let lock = mutex();
        let low = Stall::holding(&runtime, normal(1), lock);
        contender(&runtime, realtime(80), lock);
        until("boosts work", || kernel::level(low.tid) == HIGH);
    });
}

#[test]
fn the_status_tells_of_a_demotion_that_cannot_be_undone_yet() {
    desktop::run(&["--actions-per-burst-max=8"], || {
        let runtime = desktop::runtime(&[80, 50]);
        desktop::demote_all();
        let status = runtime.realtime_status();
        assert!(
            status
                .lanes()
                .iter()
                .all(|lane| lane.granted.is_none() && lane.refusal.is_some())
        );
        until("it has asked again", || {
            refusals(&runtime) == [Some(RtkitRefusal::Quota); 2]
        });
        assert_eq!(level_of_task(&runtime, 80), 0);
    });
}

#[test]
fn lanes_are_held_up_again_after_the_process_was_stopped() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80]);
        let stall = Stall::new(&runtime, realtime(80));
        // As for Ctrl-Z, a debugger or a suspend, the kernel ends every wait.
        let script = r#"kill -STOP "$0"; sleep 0.1; kill -CONT "$0""#;
        let own = process::id().to_string();
        assert!(
            process::Command::new("sh")
                .args(["-c", script, &own])
                .status()
                .unwrap()
                .success()
        );
        until("the worker has its level", || {
            kernel::level(stall.tid) == HIGH
        });
    });
}
