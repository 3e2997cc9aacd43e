//! Locked memory and stacks that are touched in advance. A refusal to lock is tested in `rights`.

use std::io::Write;
use std::{fs, hint, io};

use async_pi::{Priority, Runtime};
use async_pi_tests::{kernel, own_process};

const STACK: usize = 1 << 20;

pub fn status_field(name: &str) -> String {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(name));
    value.unwrap().trim().trim_end_matches(" kB").to_owned()
}

/// How many pages the calling thread faults in during `body`.
pub fn faults_in(body: impl FnOnce()) -> usize {
    let so_far = || {
        kernel::stat_field(kernel::tid(), 10)
            .parse::<usize>()
            .unwrap()
    };
    // The first reading takes faults of its own.
    so_far();
    let before = so_far();
    body();
    so_far() - before
}

#[inline(never)]
fn use_half_the_stack() {
    hint::black_box(&mut [0_u8; STACK / 2]);
}

fn stack_faults(prefault: bool) -> [usize; 2] {
    let builder = Runtime::builder().workers(1).stack_size(STACK);
    let runtime = builder.prefault_stacks(prefault).build().unwrap();
    // This brings in the code.
    faults_in(use_half_the_stack);
    [Priority::normal(1), Priority::realtime(10)].map(|priority| {
        let task = runtime.spawn(priority, async { faults_in(use_half_the_stack) });
        runtime.block_on(task).unwrap()
    })
}

#[test]
fn a_deep_call_faults_on_a_fresh_stack() {
    own_process::run(|| assert!(stack_faults(false).iter().all(|&faults| faults > 4)));
}

#[test]
fn a_deep_call_takes_no_fault_on_a_prefaulted_stack() {
    own_process::run(|| assert_eq!(stack_faults(true), [0, 0]));
}

#[test]
fn lock_memory_locks_what_is_mapped_and_what_comes_later() {
    const CAP_IPC_LOCK: u32 = 14;
    const LATER: usize = 4 << 20;

    let capabilities = u64::from_str_radix(&status_field("CapEff:"), 16).unwrap();
    if capabilities & (1 << CAP_IPC_LOCK) == 0 {
        assert!(
            std::env::var_os("CI").is_none(),
            "CI must grant CAP_IPC_LOCK"
        );
        writeln!(
            io::stderr(),
            "skipped the test of lock_memory: it needs CAP_IPC_LOCK"
        )
        .unwrap();
        return;
    }
    own_process::run(|| {
        let locked_kilobytes = || status_field("VmLck:").parse::<usize>().unwrap();
        let builder = Runtime::builder().workers(1).stack_size(STACK);
        drop(builder.clone().build().unwrap());
        assert_eq!(locked_kilobytes(), 0);

        let _runtime = builder.lock_memory(true).build().unwrap();
        assert!(locked_kilobytes() > STACK / 1024);
        let mut later = Vec::<u8>::with_capacity(LATER);
        assert_eq!(
            faults_in(|| hint::black_box(&mut later).resize(LATER, 1)),
            0
        );
    });
}
