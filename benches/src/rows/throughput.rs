//! Time per operation, against tokio and glibc.

use std::time::Duration;

use anyhow::Result;

use super::against::against;
use crate::harness::{CONTROL, Contender, Row, Section, Setup, Target};
use crate::runtimes::{AsyncPi, Mutex, Runtime, Tokio};
use crate::workloads::{Lap, broadcast, channel, echo, mutex, tasks, thread_lock};

const FREE_LOCKS: usize = 200_000;

pub(super) fn rows() -> Vec<Row> {
    vec![
        Row::new(
            Section::Throughput,
            "mutex-free",
            "Free async mutex, per lock and unlock",
        )
        .contender(Contender::timed_on(own_free_mutex::<AsyncPi>))
        .contender(Contender::timed_on(own_free_mutex::<Tokio>))
        .contender(
            Contender::timed_on(free_mutex::<Tokio, async_lock::Mutex<usize>>).named("async-lock"),
        )
        .target(Target::Ratio(0.33)),
        against!(
            Throughput,
            [Tokio, Smol, Compio],
            "mutex-contended",
            "8 tasks yielding in one mutex, per lock",
            |on, setup| mutex::contended(on, 1, setup.count(2_000))
        ),
        against!(
            Throughput,
            [Tokio, Smol, Compio],
            "mutex-groups",
            "8 such groups and mutexes, per lock",
            |on, setup| mutex::contended(on, 8, setup.count(500))
        ),
        against!(
            Throughput,
            [Tokio, Smol, Compio],
            "spawn-inside",
            "Spawn and join 10,000 from a task, per task",
            |on, setup| tasks::spawn_from_task(on, setup.count(10_000))
        ),
        against!(
            Throughput,
            [Tokio, Smol],
            "spawn-outside",
            "Spawn and join 10,000 from outside, per task",
            |on, setup| tasks::spawn_from_outside(on, setup.count(10_000))
        ),
        against!(
            Throughput,
            [Tokio, Smol, Compio],
            "yield",
            "200 tasks yielding 1,000 times, per yield",
            |on, setup| tasks::yields(on, 200, setup.count(1_000))
        ),
        against!(
            Throughput,
            [Tokio, Smol, Compio],
            "ping-pong",
            "1,000 oneshot ping-pong pairs, per pair",
            |on, setup| tasks::ping_pong(on, setup.count(1_000))
        ),
        against!(
            Throughput,
            [Tokio, Smol, Compio],
            "channel",
            "Channel, 4 senders to 1, per message",
            |on, setup| channel::fan_in(on, setup.count(10_000))
        ),
        against!(
            Throughput,
            [TokioWithDrivers, Smol],
            "tcp-echo",
            "TCP echo, 16 connections, per round trip",
            |on, setup| echo::round_trips(on, setup.count(200))
        ),
        against!(
            Throughput,
            [Tokio],
            "broadcast",
            "Condvar broadcast to 1,000, per waiter",
            |on, setup| broadcast::to_all(on, 1_000, setup.count(20))
        ),
        Row::new(
            Section::Throughput,
            "pi-mutex-free",
            "Free PiMutex, per lock and unlock",
        )
        .contender(Contender::timed(AsyncPi::NAME, |setup| {
            thread_lock::free_pi_mutex(setup.count(FREE_LOCKS))
        }))
        .contender(Contender::timed("glibc", |setup| {
            thread_lock::free_pthread_mutex(setup.count(FREE_LOCKS))
        }))
        .target(Target::Ratio(1.0)),
        recorder("recorder", "Flight recorder, per yield", |on, setup| {
            tasks::yields(on, 200, setup.count(200))
        }),
        recorder(
            "recorder-polls",
            "Flight recorder, per poll of 5 µs",
            |on, setup| tasks::computing(on, 40, setup.count(100), Duration::from_micros(5)),
        )
        .target(Target::Ratio(1.02)),
    ]
}

fn recorder(
    name: &'static str,
    title: &'static str,
    lap: fn(&AsyncPi, Setup) -> Result<Lap>,
) -> Row {
    let keeping = |name, events| {
        let start = move |setup: Setup| Ok(AsyncPi::recording(setup.variant, events)?);
        Contender::timed_with(name, start, lap)
    };
    Row::new(Section::Throughput, name, title)
        .contender(keeping("with", 100_000))
        .contender(keeping(CONTROL, 0))
        .in_every_variant()
}

fn free_mutex<R: Runtime, M: Mutex>(runtime: &R, setup: Setup) -> Result<Lap> {
    mutex::free::<R, M>(runtime, setup.count(FREE_LOCKS))
}

fn own_free_mutex<R: Runtime>(runtime: &R, setup: Setup) -> Result<Lap> {
    free_mutex::<R, R::Mutex<usize>>(runtime, setup)
}
