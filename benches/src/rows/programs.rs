//! Small programs, written as a user would write them.

use super::against::against;
use crate::harness::Row;
use crate::workloads::{fan_out, messages, mutex, timers};

pub(super) fn rows() -> Vec<Row> {
    vec![
        against!(
            Programs,
            [TokioWithDrivers, Smol, Compio],
            "timeouts",
            "500 tasks yielding under a timeout, per timeout",
            |on, setup| timers::unexpired(on, 500, setup.count(200))
        ),
        against!(
            Programs,
            [Tokio, Smol, Compio],
            "tree",
            "A binary tree of spawns, 15 deep, per task",
            |on, setup| fan_out::tree(on, if setup.quick { 8 } else { 15 })
        ),
        against!(
            Programs,
            [Tokio, Smol, Compio],
            "counter",
            "32 tasks that lock, add, unlock and yield, per lock",
            |on, setup| mutex::counter(on, 32, setup.count(1_000))
        ),
        against!(
            Programs,
            [Tokio, Smol, Compio],
            "nested-locks",
            "64 tasks locking 2 of 16 accounts, per transfer",
            |on, setup| mutex::transfers(on, setup.count(200))
        ),
        against!(
            Programs,
            [Tokio, Smol, Compio],
            "actors",
            "64 clients asking 8 actors, per request",
            |on, setup| messages::actors(on, setup.count(300))
        ),
        against!(
            Programs,
            [Tokio, Smol, Compio],
            "pipeline",
            "A pipeline of 8 stages, per item and stage",
            |on, setup| messages::pipeline(on, 8, 16, setup.count(10_000))
        ),
        against!(
            Programs,
            [Tokio, Smol, Compio],
            "relay",
            "100 stages with room for one, per item and stage",
            |on, setup| messages::pipeline(on, 100, 1, setup.count(300))
        ),
        against!(
            Programs,
            [TokioWithDrivers, Smol, Compio],
            "select",
            "32 select loops with idle timers, per message",
            |on, setup| messages::select_loops(on, setup.count(500))
        ),
        against!(
            Programs,
            [Tokio, Smol, Compio],
            "job-queue",
            "16 tasks sharing a locked receiver, per job",
            |on, setup| messages::job_queue(on, setup.count(20_000))
        ),
        against!(
            Programs,
            [Tokio, Smol, Compio],
            "fan-out",
            "32 handlers joining 8 children each, per child",
            |on, setup| fan_out::scatter_and_gather(on, setup.count(60))
        ),
        against!(
            Programs,
            [Tokio, Smol, Compio],
            "unordered",
            "256 tasks at a time in FuturesUnordered, per task",
            |on, setup| fan_out::unordered(on, setup.count(15_000))
        ),
        against!(
            Programs,
            [TokioWithDrivers, Smol, Compio],
            "abort",
            "5,000 tasks aborted in their sleep, per task",
            |on, setup| timers::aborted(on, setup.count(5_000))
        ),
        against!(
            Programs,
            [Tokio, Smol, Compio],
            "blocking",
            "16 tasks calling spawn_blocking, per call",
            |on, setup| fan_out::blocking(on, setup.count(100))
        ),
    ]
}
