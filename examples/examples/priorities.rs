//! Tutorial 1: every task has a priority, and the highest that is ready runs first.
//!
//! ```sh
//! cargo run --example priorities
//! ```

use std::error::Error;

use async_pi::{Priority, Realtime, Runtime, task};

fn main() -> Result<(), Box<dyn Error>> {
    // Normal priorities share the runtime's ordinary workers. With only one, the order is plain.
    let runtime = Runtime::builder()
        .workers(1)
        .realtime(Realtime::Desktop)
        .build()?;

    let planner = runtime.spawn(Priority::normal(50), async {
        // None of these can start yet, because this task has the worker until it awaits.
        let jobs = [("tidy the cache", 1), ("save the file", 5), ("redraw", 9)]
            .map(|(job, level)| async_pi::spawn(Priority::normal(level), work(job)));

        // Awaiting a task lends it our priority, so that we never wait behind lower work.
        // Here we step down first: then there is nothing to lend, and each job keeps its own.
        task::set_priority(Priority::MIN);
        for job in jobs {
            job.await?;
        }

        task::set_priority(Priority::normal(50));
        async_pi::spawn(Priority::normal(1), work("tidy again, while 50 waits")).await
    });
    runtime.block_on(planner)??;

    // A real-time priority has real-time threads of its own, so the kernel interrupts lower
    // tasks for it even between their awaits.
    runtime.block_on(runtime.spawn(Priority::realtime(80), work("fill the audio buffer")))?;

    // That takes a right which ordinary users lack, so `Realtime::Desktop` asks rtkit for it. The task runs
    // either way.
    println!("\n{}", runtime.realtime_status());
    Ok(())
}

async fn work(job: &str) {
    println!("{:12} {job}", task::priority().to_string());
}
