//! The suite's cheapest operations under criterion, which tells whether a change moved them.

use anyhow::Result;
use async_pi_benches::harness::Variant;
use async_pi_benches::runtimes::{AsyncPi, Runtime, Tokio};
use async_pi_benches::workloads::{Lap, mutex, tasks, thread_lock};
use criterion::Criterion;

/// Keeps the number of live tasks the same, however many iterations criterion asks for.
const SPAWN_BATCH: usize = 1_000;

fn main() -> Result<()> {
    let mut criterion = Criterion::default().configure_from_args();

    runtime_costs::<AsyncPi>(&mut criterion)?;
    runtime_costs::<Tokio>(&mut criterion)?;
    let tokio = <Tokio>::start(Variant::OneWorker)?;
    measure(&mut criterion, "mutex-free/async-lock", |locks| {
        mutex::free::<_, async_lock::Mutex<usize>>(&tokio, locks)
    });
    measure(
        &mut criterion,
        "pi-mutex-free/async-pi",
        thread_lock::free_pi_mutex,
    );
    measure(
        &mut criterion,
        "pi-mutex-free/glibc",
        thread_lock::free_pthread_mutex,
    );

    criterion.final_summary();
    Ok(())
}

/// One worker, so that the figures are the operations' own, with no traffic between cores.
fn runtime_costs<R: Runtime>(criterion: &mut Criterion) -> Result<()> {
    let runtime = R::start(Variant::OneWorker)?;
    let name = |work| format!("{work}/{}", R::NAME);
    measure(criterion, &name("mutex-free"), |locks| {
        mutex::free::<R, R::Mutex<usize>>(&runtime, locks)
    });
    measure(criterion, &name("mutex-contended"), |locks| {
        mutex::contended(&runtime, 1, locks.div_ceil(mutex::TASKS_PER_MUTEX))
    });
    measure(criterion, &name("yield"), |yields| {
        tasks::yields(&runtime, 200, yields.div_ceil(200))
    });
    measure(criterion, &name("spawn"), |spawns| {
        let mut total = tasks::spawn_from_task(&runtime, SPAWN_BATCH)?;
        while total.operations < spawns {
            total += tasks::spawn_from_task(&runtime, SPAWN_BATCH)?;
        }
        Ok(total)
    });
    Ok(())
}

/// `workload` performs at least as many operations as it is asked for.
fn measure(criterion: &mut Criterion, name: &str, workload: impl Fn(usize) -> Result<Lap>) {
    criterion.bench_function(name, |bencher| {
        bencher.iter_custom(|asked| {
            let lap = workload(asked as usize).unwrap_or_else(|error| panic!("{name}: {error:#}"));
            lap.elapsed.mul_f64(asked as f64 / lap.operations as f64)
        });
    });
}
