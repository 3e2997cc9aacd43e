//! What a runtime does with a real-time priority, beside what it says that it does.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use async_pi::sync::AsyncPiMutex;
use async_pi::{Lane, Priority, Realtime, Refusal, Runtime, task};
use async_pi_tests::kernel;
use async_pi_tests::order::{Gate, Log, until};

/// The kernel's level for a task at real-time `level`.
pub fn level_of_task(runtime: &Runtime, level: u8) -> u8 {
    let task = runtime.spawn(Priority::realtime(level), async {
        kernel::level(kernel::tid())
    });
    runtime.block_on(task).unwrap()
}

/// The kernel's level for a normal task in the middle of a poll, once a waiter at `level` has boosted it.
pub fn level_of_boosted_owner(runtime: &Runtime, level: u8) -> u8 {
    let (mutex, release) = (Arc::new(AsyncPiMutex::new(0)), Gate::default());
    let (own, gate) = (mutex.clone(), release.clone());
    let owner = runtime.spawn(Priority::normal(1), async move {
        let mut seen = own.lock().await;
        gate.block();
        *seen = kernel::level(kernel::tid());
    });
    release.reached_by(1);
    let (priority, gate) = (Priority::realtime(level), release.clone());
    let waiter = runtime.spawn(priority, async move {
        *futures::join!(mutex.lock(), gate.pass()).0
    });
    release.reached_by(2);
    assert_eq!(owner.priority(), priority);
    release.open();
    runtime.block_on(waiter).unwrap()
}

/// Checks that tasks of three levels that share a lane run strictly by priority, across an await.
pub fn assert_order_is_kept(runtime: &Runtime, [low, middle, high]: [u8; 3]) {
    let (busy, steps) = (Gate::default(), Log::default());
    let gate = busy.clone();
    runtime.spawn(Priority::realtime(low), async move { gate.block() });
    busy.reached_by(1);
    for level in [middle, low, high] {
        let steps = steps.clone();
        runtime.spawn(Priority::realtime(level), async move {
            steps.push(level);
            task::yield_now().await;
            steps.push(level);
        });
    }
    busy.open();
    until("all have run", || steps.events().len() == 6);
    assert_eq!(steps.events(), [high, high, middle, middle, low, low]);
}

/// The status as the level wanted, the level granted, and why they differ.
pub fn status(runtime: &Runtime) -> Vec<(u8, Option<u8>, Option<Refusal>)> {
    let status = runtime.realtime_status();
    let lanes = status.lanes().iter();
    lanes
        .map(|lane| {
            (
                lane.wanted.level(),
                lane.granted.map(Priority::level),
                lane.refusal,
            )
        })
        .collect()
}

/// Builds a runtime that requires lanes at `levels`.
pub fn require(levels: &[u8]) -> io::Result<Runtime> {
    let lanes = levels
        .iter()
        .map(|&level| Lane::new(Priority::realtime(level)));
    lanes
        .fold(Runtime::builder(), async_pi::Builder::lane)
        .realtime(Realtime::Required)
        .build()
}

#[track_caller]
pub fn assert_mentions(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in {text:?}");
    }
}

#[track_caller]
pub fn assert_fails(built: io::Result<Runtime>, kind: ErrorKind, parts: &[&str]) {
    let error = built.expect_err("`build` succeeded");
    assert_eq!(error.kind(), kind, "{error}");
    assert_mentions(error, parts);
}

#[track_caller]
pub fn assert_one_warning(lines: &Log<String>, parts: &[&str]) {
    let lines = lines.events();
    assert_eq!(lines.len(), 1, "{lines:?}");
    assert_mentions(&lines[0], &["WARN"]);
    assert_mentions(&lines[0], parts);
}
