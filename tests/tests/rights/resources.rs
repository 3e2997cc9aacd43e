//! A system that refuses threads, or has very many CPUs.

use async_pi::{Runtime, task};
use async_pi_tests::order::Gate;
use async_pi_tests::tasks::{build, normal, one_worker, output};
use async_pi_tests::{kernel, own_process};

use crate::observe::assert_mentions;
use crate::surrender::{self, Limit};

fn refuse_threads() {
    // The limit does not bind root.
    surrender::privileges();
    surrender::lower(Limit::Threads, 0);
}

#[test]
fn closures_wait_for_a_thread_that_exists_and_are_counted() {
    own_process::run(|| {
        let (runtime, gate) = (build(Runtime::builder().spare_threads(0)), Gate::default());
        let own = gate.clone();
        let first = runtime.spawn_blocking(normal(1), move || (own.block(), kernel::tid()).1);
        gate.reached_by(1);
        refuse_threads();
        let rest = [(); 3].map(|()| runtime.spawn_blocking(normal(1), kernel::tid));
        assert_eq!(runtime.counters()[0].thread_shortages, 3);
        gate.open();
        assert_eq!(rest.map(output), [output(first); 3]);
    });
}

#[test]
fn with_no_closure_running_they_take_a_spare() {
    own_process::run(|| {
        let runtime = one_worker();
        refuse_threads();
        for round in 0..100 {
            assert_eq!(
                output(runtime.spawn_blocking(normal(1), move || round)),
                round
            );
        }
    });
}

#[test]
fn a_closure_is_refused_only_if_it_can_never_run() {
    own_process::run(|| {
        let runtime = build(Runtime::builder().spare_threads(0));
        refuse_threads();
        let refused =
            runtime.block_on(async { task::try_spawn_blocking(normal(1), || ()).map(drop) });
        assert_mentions(refused.unwrap_err(), &["cannot start a thread"]);
    });
}

#[test]
fn a_kernel_for_more_than_1024_cpus_is_no_obstacle() {
    own_process::run(|| {
        let cpu = kernel::cpus(0)[0];
        surrender::masks_of_1024_cpus();
        let runtime = build(Runtime::builder().cpus([cpu]));
        // SAFETY: the call takes no argument.
        let ran_on = output(runtime.spawn(normal(1), async { unsafe { libc::sched_getcpu() } }));
        assert_eq!(ran_on as usize, cpu);
    });
}
