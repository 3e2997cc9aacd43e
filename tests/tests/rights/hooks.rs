//! The builder's hooks and names reach every thread.

use std::cell::Cell;
use std::io::ErrorKind;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::{fs, thread};

use async_pi::diagnostics::Watchdog;
use async_pi::{Runtime, task};
use async_pi_tests::kernel::{self, Tid};
use async_pi_tests::order::{Log, until};
use async_pi_tests::tasks::{build, leaked, normal, output, realtime};
use async_pi_tests::{own_process, watchdog};

use crate::observe::assert_fails;

fn sorted(mut tids: Vec<Tid>) -> Vec<Tid> {
    tids.sort_unstable();
    tids
}

fn all_threads() -> Vec<Tid> {
    let entries = fs::read_dir("/proc/self/task").unwrap();
    sorted(
        entries
            .map(|entry| {
                entry
                    .unwrap()
                    .file_name()
                    .to_str()
                    .unwrap()
                    .parse()
                    .unwrap()
            })
            .collect(),
    )
}

#[test]
fn every_thread_runs_each_hook_once() {
    own_process::run(|| {
        watchdog::arm();
        let (before, started, stopped) = (all_threads(), Log::default(), Log::default());
        let (starts, stops) = (started.clone(), stopped.clone());
        let builder = Runtime::builder()
            .watchdog(Watchdog::new())
            .on_thread_start(move || starts.push(kernel::tid()))
            .on_thread_stop(move || stops.push(kernel::tid()));
        let runtime = build(builder);
        output(runtime.spawn(realtime(10), async {}));
        output(runtime.spawn_blocking(normal(1), || ()));
        until("they are those of the process", || {
            sorted([started.events(), before.clone()].concat()) == all_threads()
        });
        drop(runtime);
        assert_eq!(sorted(stopped.events()), sorted(started.events()));
    });
}

#[test]
fn every_poll_and_closure_sees_what_the_hook_did_as_threads_are_replaced() {
    thread_local!(static IS_SET: Cell<bool> = const { Cell::new(false) });
    let runtime = build(
        Runtime::builder()
            .spare_threads(0)
            .on_thread_start(|| IS_SET.set(true)),
    );
    output(runtime.spawn(normal(1), async {
        for _ in 0..20 {
            for priority in [realtime(10), normal(1)] {
                task::set_priority(priority);
                task::yield_now().await;
                assert!(
                    IS_SET.get()
                        && task::spawn_blocking(normal(1), || IS_SET.get())
                            .await
                            .unwrap()
                );
            }
        }
    }));
}

#[test]
fn a_hook_that_panics_fails_build_with_its_message() {
    let (calls, stops) = (leaked::<AtomicUsize>(), leaked::<AtomicUsize>());
    let builder = Runtime::builder()
        .on_thread_start(|| {
            assert!(
                calls.fetch_add(1, SeqCst) != 3,
                "no licence for {}",
                "the DSP"
            )
        })
        .on_thread_stop(|| panic!("stop {}", stops.fetch_add(1, SeqCst)));
    assert_fails(
        builder.build(),
        ErrorKind::Other,
        &["on_thread_start", "no licence for the DSP"],
    );
    assert_eq!(stops.load(SeqCst), calls.load(SeqCst));

    let builder = Runtime::builder().thread_name_fn(|| panic!("out of names"));
    assert_fails(
        builder.build(),
        ErrorKind::Other,
        &["thread_name_fn", "out of names"],
    );
}

#[test]
fn a_given_name_stays_whatever_the_job() {
    let names = || {
        let in_kernel = fs::read_to_string("/proc/thread-self/comm").unwrap();
        [thread::current().name().unwrap(), in_kernel.trim_end()].map(str::to_owned)
    };
    let runtime = build(Runtime::builder().thread_name("engine of the synthesizer"));
    let seen = [
        runtime.spawn(normal(1), async move { names() }),
        runtime.spawn(realtime(10), async move { names() }),
        runtime.spawn_blocking(normal(1), names),
    ];
    assert_eq!(
        seen.map(output),
        [["engine of the synthesizer", "engine of the s"]; 3]
    );
}

#[test]
fn a_name_with_a_nul_is_refused() {
    let built = Runtime::builder().thread_name("en\0gine").build();
    assert_fails(built, ErrorKind::InvalidInput, &["NUL"]);
}
