//! An idle runtime makes no wake-ups.

use std::collections::BTreeMap;
use std::time::Duration;
use std::{fs, thread};

use async_pi::io::Async;
use async_pi::sync::AsyncPiMutex;
use async_pi::{Priority, Runtime, task, time};
use async_pi_tests::kernel::{self, Tid};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::own_process;

/// How often each thread has left a CPU, but for the caller and the harness's. `None` unless all sleep.
fn switches() -> Option<BTreeMap<Tid, u64>> {
    let tids = fs::read_dir("/proc/self/task").unwrap();
    tids.map(|entry| {
        entry
            .unwrap()
            .file_name()
            .to_str()
            .unwrap()
            .parse()
            .unwrap()
    })
    .filter(|&tid: &Tid| tid != kernel::tid() && tid as u32 != std::process::id())
    .map(|tid| {
        let status = fs::read_to_string(format!("/proc/self/task/{tid}/status")).ok()?;
        let counts = status
            .lines()
            .filter_map(|line| line.split_once("ctxt_switches:"));
        let count = counts
            .map(|(_, count)| count.trim().parse::<u64>().unwrap())
            .sum();
        status.contains("State:\tS").then_some((tid, count))
    })
    .collect()
}

/// Waits until all the other threads are in more than a nap.
pub fn await_quiet() {
    until("the threads come to rest", || {
        let before = switches();
        thread::sleep(Duration::from_millis(20));
        before.is_some() && switches() == before
    });
}

fn assert_no_thread_wakes() {
    await_quiet();
    let before = switches().unwrap();
    assert!(before.values().sum::<u64>() > 0, "no thread was counted");
    // Long enough to see a tick of one second.
    thread::sleep(Duration::from_millis(1200));
    assert_eq!(switches(), Some(before));
}

#[test]
fn a_runtime_without_tasks_makes_no_wake_ups() {
    own_process::run(|| {
        let runtime = Runtime::new().unwrap();
        runtime
            .block_on(runtime.spawn_blocking(Priority::MIN, || ()))
            .unwrap();
        assert_no_thread_wakes();
    });
}

#[test]
fn tasks_that_wait_for_timers_descriptors_and_locks_cause_no_wake_ups() {
    static MUTEX: AsyncPiMutex<()> = AsyncPiMutex::new(());

    async fn wait_for_all(pipe: Async<std::io::PipeReader>, gate: Gate) {
        time::sleep(Duration::from_millis(1)).await;
        // Neither a timer that was cancelled nor a descriptor that stays ready may wake anybody.
        time::timeout(Duration::from_millis(600), task::yield_now())
            .await
            .unwrap();
        let (_reader, writer) = std::io::pipe().unwrap();
        let writer = Async::new(writer).unwrap();
        writer.writable().await.unwrap();
        let hour = time::sleep(Duration::from_secs(3600));
        let _ = futures::join!(MUTEX.lock(), pipe.readable(), hour, gate.pass());
    }

    own_process::run(|| {
        let (runtime, gate) = (Runtime::new().unwrap(), Gate::default());
        let (reader, _writer) = std::io::pipe().unwrap();
        let wait = || {
            wait_for_all(
                Async::new(reader.try_clone().unwrap()).unwrap(),
                gate.clone(),
            )
        };
        for priority in [
            Priority::normal(1),
            Priority::realtime(10),
            Priority::realtime(20),
        ] {
            runtime.spawn(priority, wait());
        }
        let (handle, blocked) = (runtime.handle().clone(), wait());
        thread::spawn(move || handle.block_on(blocked));
        gate.reached_by(4);
        assert_no_thread_wakes();
    });
}
