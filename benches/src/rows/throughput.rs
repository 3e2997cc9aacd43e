//! Time per operation, against tokio and glibc.

use anyhow::Result;

use crate::harness::{Contender, Row, Section, Setup, Target};
use crate::runtimes::{AsyncPi, Mutex, Runtime, Tokio, TokioWithDrivers};
use crate::workloads::{Lap, broadcast, channel, echo, mutex, tasks, thread_lock};

const FREE_LOCKS: usize = 200_000;

/// A row that runs one expression on both runtimes, in every variant. It is a macro because a
/// closure cannot be generic over the runtime.
macro_rules! against {
    ($peer:ty, $name:literal, $title:literal, $ratio:literal, |$on:ident, $setup:ident| $lap:expr) => {
        Row::new(Section::Throughput, $name, $title)
            .contender(Contender::timed_on(|$on: &AsyncPi, $setup: Setup| $lap))
            .contender(Contender::timed_on(|$on: &$peer, $setup: Setup| $lap))
            .target(Target::Ratio($ratio))
            .in_every_variant()
    };
}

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
            Tokio,
            "mutex-contended",
            "8 tasks yielding in one mutex, per lock",
            1.0,
            |on, setup| mutex::contended(on, 1, setup.count(2_000))
        ),
        against!(
            Tokio,
            "mutex-groups",
            "8 such groups and mutexes, per lock",
            1.0,
            |on, setup| mutex::contended(on, 8, setup.count(500))
        ),
        against!(
            Tokio,
            "spawn-inside",
            "Spawn and join 10,000 from a task, per task",
            1.0,
            |on, setup| tasks::spawn_from_task(on, setup.count(10_000))
        ),
        against!(
            Tokio,
            "spawn-outside",
            "Spawn and join 10,000 from outside, per task",
            1.0,
            |on, setup| tasks::spawn_from_outside(on, setup.count(10_000))
        ),
        against!(
            Tokio,
            "yield",
            "200 tasks yielding 1,000 times, per yield",
            1.0,
            |on, setup| tasks::yields(on, 200, setup.count(1_000))
        ),
        against!(
            Tokio,
            "ping-pong",
            "1,000 oneshot ping-pong pairs, per pair",
            1.0,
            |on, setup| tasks::ping_pong(on, setup.count(1_000))
        ),
        against!(
            Tokio,
            "channel",
            "Channel, 4 senders to 1, per message",
            1.0,
            |on, setup| channel::fan_in(on, setup.count(10_000))
        ),
        against!(
            TokioWithDrivers,
            "tcp-echo",
            "TCP echo, 16 connections, per round trip",
            1.1,
            |on, setup| echo::round_trips(on, setup.count(200))
        ),
        against!(
            Tokio,
            "broadcast",
            "Condvar broadcast to 1,000, per waiter",
            1.0,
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
        Row::new(
            Section::Throughput,
            "recorder",
            "Flight recorder, per yield",
        )
        .contender(recording("on", 100_000))
        .contender(recording("off", 0))
        .in_every_variant(),
    ]
}

fn recording(name: &'static str, events: usize) -> Contender {
    let start = move |setup: Setup| Ok(AsyncPi::recording(setup.variant, events)?);
    Contender::timed_with(name, start, |on, setup| {
        tasks::yields(on, 200, setup.count(1_000))
    })
}

fn free_mutex<R: Runtime, M: Mutex>(runtime: &R, setup: Setup) -> Result<Lap> {
    mutex::free::<R, M>(runtime, setup.count(FREE_LOCKS))
}

fn own_free_mutex<R: Runtime>(runtime: &R, setup: Setup) -> Result<Lap> {
    free_mutex::<R, R::Mutex>(runtime, setup)
}
