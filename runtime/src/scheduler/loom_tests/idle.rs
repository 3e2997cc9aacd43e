//! New work, a new timer and a shutdown, against workers that are going to sleep.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use async_pi_graph::model::{self, settle, unexplored};

use super::{NORMAL, gate, runtime, shut_down};
use crate::{Handle, time};

/// Wakes every normal worker for nothing, so that each is on its way back to sleep.
fn disturb(runtime: &Handle) {
    unexplored(|| runtime.scheduler.lane(0).idle.leave_futex());
}

#[test]
fn loom_a_task_queued_as_its_worker_goes_to_sleep_is_polled() {
    model::check(|| {
        let runtime = runtime(1, 0);
        disturb(&runtime);
        let task = runtime.spawn(NORMAL, async {});
        settle();
        assert!(task.is_finished());
        shut_down(&runtime);
    });
}

#[test]
fn loom_a_task_behind_a_long_poll_goes_to_the_other_worker() {
    model::check(|| {
        let runtime = runtime(2, 0);
        let (gate, opener) = gate();
        let long = runtime.spawn(NORMAL, async move { gate.park(None) });
        let short = runtime.spawn(NORMAL, async {});
        settle();
        assert!(short.is_finished() && !long.is_finished());
        unexplored(|| opener.unpark());
        shut_down(&runtime);
    });
}

#[test]
fn loom_a_timer_set_in_a_long_poll_is_watched_by_the_other_worker() {
    model::check(|| {
        let runtime = runtime(2, 0);
        let (gate, opener) = gate();
        runtime.spawn(NORMAL, async move {
            let long_poll = async { gate.park(None) };
            futures::join!(time::sleep(Duration::from_secs(3600)), long_poll);
        });
        disturb(&runtime);
        settle();
        assert!(model::sleeps_with_deadline());
        unexplored(|| opener.unpark());
        shut_down(&runtime);
    });
}

#[test]
fn loom_a_shutdown_stops_a_worker_and_drops_its_task_wherever_they_are() {
    model::check(|| {
        let runtime = runtime(1, 0);
        let alive = Arc::new(());
        let held = alive.clone();
        let task = runtime.spawn(NORMAL, async move {
            let _held = held;
            pending::<()>().await;
        });
        runtime.scheduler.shut_down(None);
        assert!(task.is_finished());
        assert_eq!(Arc::strong_count(&alive), 1);
    });
}
