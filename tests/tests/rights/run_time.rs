//! `RLIMIT_RTTIME` kills a process whose real-time thread does not block. Short polls must not cause that.

use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

use async_pi::sync::channel;
use async_pi::{Priority, Runtime, task, time};
use async_pi_tests::{kernel, own_process};

use crate::surrender::{self, Limit};

const LEVEL: u8 = 10;
const LIMIT: Duration = Duration::from_millis(200);
const POLL: Duration = Duration::from_micros(500);
/// Enough to use the limit twice over.
const POLLS: u128 = 2 * LIMIT.as_micros() / POLL.as_micros();

fn set_limit() {
    surrender::lower(Limit::RunTime, LIMIT.as_micros() as libc::rlim_t);
}

fn compute() {
    kernel::spin_until(POLL, || false);
}

async fn keep_yielding() {
    for _ in 0..POLLS {
        compute();
        task::yield_now().await;
    }
}

/// Each wait is real, but over by the end of the poll that began it.
async fn keep_missing_timers() {
    for _ in 0..POLLS {
        futures::join!(time::sleep(POLL / 2), async { compute() });
    }
}

/// Checks that the process outlives `work` in a real-time task. The limit comes when the lane is open.
fn assert_lane_survives(work: impl Future<Output = ()> + Send + 'static) {
    own_process::run_realtime(|| {
        let runtime = Runtime::new().unwrap();
        let task = runtime.spawn(Priority::realtime(LEVEL), async {
            assert_eq!(kernel::level(kernel::tid()), LEVEL);
            set_limit();
            work.await;
        });
        runtime.block_on(task).unwrap();
    });
}

fn assert_block_on_survives(work: impl Future<Output = ()>) {
    own_process::run_realtime(|| {
        set_limit();
        let runtime = Runtime::new().unwrap();
        kernel::set_level(LEVEL);
        runtime.block_on(work);
    });
}

#[test]
fn the_same_work_without_the_runtime_is_killed() {
    let ending = own_process::observe_realtime(|| {
        set_limit();
        kernel::set_level(LEVEL);
        (0..POLLS).for_each(|_| compute());
    });
    if let Some(ending) = ending {
        assert_eq!(ending.status.signal(), Some(libc::SIGKILL), "{ending:?}");
    }
}

#[test]
fn a_lane_survives_a_task_that_keeps_yielding() {
    assert_lane_survives(keep_yielding());
}

#[test]
fn a_lane_survives_timers_that_are_always_due() {
    assert_lane_survives(keep_missing_timers());
}

#[test]
fn a_lane_survives_tasks_that_keep_waking_each_other() {
    assert_lane_survives(async {
        let (sender, mut receiver) = channel(1);
        async_pi::spawn(task::priority(), async move {
            for _ in 0..POLLS {
                sender.send(()).await.unwrap();
            }
        });
        while receiver.recv().await.is_some() {
            compute();
        }
    });
}

#[test]
fn block_on_survives_a_future_that_keeps_yielding() {
    assert_block_on_survives(keep_yielding());
}

#[test]
fn block_on_survives_timers_that_are_always_due() {
    assert_block_on_survives(keep_missing_timers());
}
