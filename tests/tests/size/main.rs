//! Order, boosts and results stay right at sizes far beyond the usual, and past each limit.

mod chains;
mod limits;
mod lock_futures;
mod owners;
mod tasks;
mod timers;
mod waiters;

use std::time::Duration;

use async_pi::{Priority, Runtime, time};
use async_pi_tests::seed::quick_or_long;

/// `count`, or more in the long mode.
fn scaled(count: usize) -> usize {
    count * quick_or_long(1, 4)
}

/// Runs `test` as the lowest task on one worker, so that whatever it spawns or wakes goes as far as
/// it can when it [yields](async_pi::task::yield_now). The stack is too small for recursion over the items.
fn direct(test: impl Future<Output = ()> + Send + 'static) {
    let runtime = Runtime::builder()
        .workers(1)
        .stack_size(256 << 10)
        .build()
        .unwrap();
    let test = runtime.spawn(Priority::MIN, test);
    let ended = runtime.block_on(time::timeout(Duration::from_secs(300), test));
    ended.expect("no task is lost").unwrap();
}

/// A random priority above the director's.
fn above_director(rng: &mut fastrand::Rng) -> Priority {
    Priority::normal(rng.u8(1..=99))
}
