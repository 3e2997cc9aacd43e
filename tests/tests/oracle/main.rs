//! Tasks inherit, queue and steal as the kernel's threads do.
//!
//! Each random program runs twice on one CPU: on `SCHED_FIFO` threads with `PTHREAD_PRIO_INHERIT`
//! mutexes, and on tasks at the same levels. After every step the effective priorities, the owners and
//! the order of acquisition have to agree.
//!
//! The programs avoid the places where async-pi differs on purpose, which the model test covers. One is
//! a cycle: the kernel refuses to close it, and async-pi lets it stand until a timeout ends it. The
//! others are in [`lines`].

mod director;
mod hand_over;
mod lines;
mod program;
mod tasks;
mod threads;

use std::cell::Cell;
use std::thread;
use std::time::Instant;

use async_pi::{Lane, Priority, Realtime, Runtime};
use async_pi_tests::seed::quick_or_long;
use async_pi_tests::{cases, kernel, realtime};

use self::director::play;
use self::program::{LEVELS, Program};
use self::tasks::Tasks;
use self::threads::Threads;

#[test]
fn priorities_and_order_of_acquisition_match_the_kernel() {
    let Some(_turn) = realtime::turn() else {
        return;
    };
    let cpu = *kernel::cpus(kernel::tid()).last().unwrap();
    let builder = Runtime::builder().cpus([cpu]).realtime(Realtime::Required);
    let lanes = LEVELS.map(|level| Lane::new(Priority::realtime(level)).workers(1));
    let runtime = lanes
        .fold(builder, |builder, lane| builder.lane(lane))
        .build()
        .unwrap();
    kernel::pin_to(cpu);

    let (steps, compared) = (Cell::new(0), Cell::new(0));
    cases::check(quick_or_long(500, 20_000), program::program(), |program| {
        let start = Instant::now();
        kernel::set_level(LEVELS.start() - 1);
        let verdict = compare(&runtime, &program);
        kernel::set_level(0);
        // Leaves the rest of the machine its share, which the kernel would otherwise take mid-program.
        thread::sleep(start.elapsed() / 3);
        steps.set(steps.get() + program.steps.len());
        compared.set(compared.get() + verdict?);
        Ok(())
    });
    let (steps, compared) = (steps.get(), compared.get());
    println!("compared {compared} of {steps} steps");
    assert!(compared > steps / 2, "too many programs were cut short");
}

/// Returns how many steps were compared.
fn compare(runtime: &Runtime, program: &Program) -> Result<usize, String> {
    let threads = play(program, Threads::start);
    let tasks = play(program, |reports| Tasks::start(runtime, reports));
    for (index, step) in program.steps.iter().enumerate() {
        let (threads, tasks) = (threads.get(index), tasks.get(index));
        if threads != tasks {
            return Err(format!(
                "after step {index}, {step:?}:\nthreads: {threads:?}\ntasks:   {tasks:?}"
            ));
        }
    }
    Ok(threads.len())
}
