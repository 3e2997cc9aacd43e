//! The runtime's threads as the kernel sees them: names, levels, CPUs, and use of time.

use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use async_pi::{Lane, Realtime, Runtime, task, time};
use async_pi_tests::kernel::{self, Tid, own_level};
use async_pi_tests::order::until;
use async_pi_tests::own_process;
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{
    Stall, build, contender, holding, mutex, normal, one_worker, output, realtime,
};
use async_pi_tests::threads::Watched;
use async_pi_tests::watchdog;

pub fn all_threads() -> Vec<Tid> {
    let entries = fs::read_dir("/proc/self/task").unwrap();
    let names = entries.map(|entry| entry.unwrap().file_name());
    names
        .map(|name| name.to_str().unwrap().parse().unwrap())
        .collect()
}

/// One of a thread's files in procfs, or nothing if the thread has gone.
fn read(tid: Tid, file: &str) -> String {
    let text = fs::read_to_string(format!("/proc/self/task/{tid}/{file}"));
    text.unwrap_or_default().trim_end().to_owned()
}

fn named(prefix: &str) -> impl Iterator<Item = Tid> {
    let threads = all_threads().into_iter();
    threads.filter(move |&tid| read(tid, "comm").starts_with(prefix))
}

pub fn count_named(prefix: &str) -> usize {
    named(prefix).count()
}

fn own_name() -> String {
    read(kernel::tid(), "comm")
}

fn own_level_and_cpus() -> (u8, Vec<usize>) {
    (own_level(), kernel::cpus(kernel::tid()))
}

/// The first and the last CPU that the test may use.
fn two_cpus() -> (usize, usize) {
    let cpus = kernel::cpus(kernel::tid());
    (cpus[0], cpus[cpus.len() - 1])
}

#[test]
fn threads_are_named_for_their_jobs() {
    own_process::run(|| {
        let builder = Runtime::builder().workers(3).spare_threads(2);
        let runtime = build(builder.realtime(Realtime::Off));
        until("all have their names", || {
            ["pi-normal", "pi-spare", "pi-keeper"].map(count_named) == [3, 2, 1]
        });
        assert_eq!(
            output(runtime.spawn_blocking(normal(1), own_name)),
            "pi-blocking"
        );
        let refused = runtime.spawn(realtime(80), async { own_name() });
        assert_eq!(output(refused), "pi-rt-refused");
    });
}

#[test]
fn each_real_time_level_has_fifo_threads_of_its_own() {
    let Some(_turn) = turn() else { return };
    let runtime = build(Runtime::builder().lane(Lane::new(realtime(80)).workers(2)));
    let levels = [1, 80, 80, 99];
    let stalls = levels.map(|level| Stall::new(&runtime, realtime(level)));
    for (Stall { tid, .. }, level) in stalls.iter().zip(levels) {
        assert_eq!(kernel::level(*tid), level);
        assert_eq!(kernel::stat_field(*tid, 41), libc::SCHED_FIFO.to_string());
        assert_eq!(read(*tid, "comm"), format!("pi-rt-{level}"));
    }
    assert_eq!(output(runtime.spawn(normal(99), async { own_level() })), 0);
}

#[test]
fn threads_that_a_real_time_task_causes_have_their_own_level_and_cpus() {
    let Some(_turn) = turn() else { return };
    let (first, last) = two_cpus();
    // Without spares, each of them has to be created.
    let builder = Runtime::builder().cpus([first]).spare_threads(0);
    let runtime = build(builder.lane(Lane::new(realtime(80)).cpus([last])));
    let (own, children) = output(runtime.spawn(realtime(80), async {
        let children = [
            task::spawn(realtime(20), async { own_level_and_cpus() }),
            task::spawn_blocking(normal(5), own_level_and_cpus),
            task::spawn_blocking(realtime(30), own_level_and_cpus),
        ];
        (own_level_and_cpus(), children)
    }));
    assert_eq!(own, (80, vec![last]));
    assert_eq!(
        children.map(output),
        [20, 0, 30].map(|level| (level, vec![first]))
    );
}

#[test]
fn a_runtime_built_on_a_real_time_thread_has_ordinary_workers() {
    let Some(_turn) = turn() else { return };
    let runtime = Watched::spawn(60, one_worker).join();
    assert_eq!(output(runtime.spawn(normal(1), async { own_level() })), 0);
}

#[test]
fn a_child_process_of_a_real_time_task_is_not_real_time() {
    let Some(_turn) = turn() else { return };
    let child = async { Command::new("cat").arg("/proc/self/stat").output() };
    let stat = output(one_worker().spawn(realtime(80), child))
        .unwrap()
        .stdout;
    let policy = str::from_utf8(&stat).unwrap().split(' ').nth(40).unwrap();
    assert_eq!(policy, libc::SCHED_OTHER.to_string());
}

#[test]
fn an_idle_runtime_makes_no_wake_ups() {
    own_process::run(|| {
        let _runtimes = [1, 2, 3].map(|workers| {
            let (runtime, lock) = (build(Runtime::builder().workers(workers)), mutex());
            output(runtime.spawn(normal(1), async {
                for _ in 0..1000 {
                    task::yield_now().await;
                }
            }));
            let hour = time::sleep(Duration::from_secs(3600));
            holding(&runtime, normal(1), lock, hour);
            contender(&runtime, realtime(10), lock);
            output(runtime.spawn_blocking(normal(1), || ()));
            runtime
        });
        let switches = |tid| {
            let status = read(tid, "status");
            let counts = status.lines().filter(|line| line.contains("ctxt_switches"));
            (counts.collect::<String>(), kernel::is_asleep(tid))
        };
        // A tick of any period up to this would show in every window.
        let window = Duration::from_millis(500);
        until("no thread stirs for a whole window", || {
            let before = Vec::from_iter(named("pi-").map(switches));
            thread::sleep(window);
            assert!(before.len() > 3);
            before.iter().all(|(_, asleep)| *asleep) && named("pi-").map(switches).eq(before)
        });
    });
}

#[test]
fn dropping_the_runtime_stops_every_thread() {
    own_process::run(|| {
        watchdog::arm();
        let before = all_threads();
        let runtime = build(Runtime::builder().workers(3));
        output(runtime.spawn(realtime(10), async {}));
        output(runtime.spawn_blocking(normal(1), || ()));
        let _handle = runtime.handle().clone();
        drop(runtime);
        // A joined thread stays in procfs for a moment.
        until("the threads are gone", || all_threads() == before);
    });
}
