//! Whether the cost of an item grows with their number.

use anyhow::Result;

use crate::harness::{Contender, Row, Section, Setup, Target};
use crate::runtimes::AsyncPi;
use crate::workloads::{Lap, broadcast, chain, mutex, readers, tasks, timers};

pub(super) fn rows() -> Vec<Row> {
    vec![
        against_a_tenth(
            "size-mutex",
            "100,000 waiters on a mutex, per waiter",
            100_000,
            mutex::queue,
        ),
        against_a_tenth(
            "size-condvar",
            "100,000 waiters on a condvar, per waiter",
            100_000,
            |runtime, waiters| broadcast::to_all(runtime, waiters, 1),
        ),
        against_a_tenth(
            "size-timers",
            "100,000 timers, per timer",
            100_000,
            timers::set_and_fire,
        ),
        against_a_tenth(
            "size-tasks",
            "1,000,000 tasks, per task",
            1_000_000,
            tasks::crowd,
        )
        .turns(3),
        against_a_tenth(
            "size-chain",
            "A chain 10,000 deep, per link",
            10_000,
            chain::boost_through,
        ),
        against_a_tenth(
            "size-readers",
            "10,000 readers boosted and lowered, per reader",
            10_000,
            readers::boost_and_lower,
        ),
    ]
}

fn against_a_tenth(
    name: &'static str,
    title: &'static str,
    items: usize,
    workload: fn(&AsyncPi, usize) -> Result<Lap>,
) -> Row {
    let with = |items| {
        Contender::timed_on(move |runtime, setup: Setup| workload(runtime, setup.count(items)))
    };
    Row::new(Section::Size, name, title)
        .contender(with(items).named("full"))
        .contender(with(items / 10).named("tenth"))
        .target(Target::Ratio(3.0))
        .turns(5)
}
