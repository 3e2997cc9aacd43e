//! `Realtime::Desktop`, as an ordinary user. Each test has a bus and an rtkit daemon of its own.

mod boosts;
mod grants;
mod mishaps;
mod run_time;

use async_pi::Runtime;
use async_pi::diagnostics::LaneCounters;
use async_pi_tests::kernel::own_level;
use async_pi_tests::tasks::{output, realtime};

/// The kernel levels of lanes at 80 and 50, under rtkit's default ceiling of 20.
const HIGH: u8 = 18;
const MEDIUM: u8 = 17;

fn level_of_task(runtime: &Runtime, level: u8) -> u8 {
    output(runtime.spawn(realtime(level), async { own_level() }))
}

fn counters(runtime: &Runtime, level: u8) -> LaneCounters {
    let mut lanes = runtime.counters().into_iter();
    let lane = lanes.find(|lane| lane.priorities.contains(&realtime(level)));
    lane.expect("the lane has been used")
}

#[track_caller]
fn assert_status_mentions(runtime: &Runtime, parts: &[&str]) {
    let status = runtime.realtime_status().to_string();
    for part in parts {
        assert!(status.contains(part), "{part:?} is not in {status:?}");
    }
}
