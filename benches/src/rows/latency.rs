//! Delays of real-time work.

use std::io;
use std::time::Duration;

use async_pi::Lane;
use async_pi_examples::inversion::{self, Case, Rig};

use crate::harness::{CONTROL, Contender, Row, Section, Setup, Target, Unit};
use crate::runtimes::{AsyncPi, Runtime};
use crate::workloads::inversion::Stage;
use crate::workloads::{bystander, ticks};

const TICKS_PER_TURN: usize = 200;
const WAKE_EARLY: Duration = Duration::from_micros(60);

/// In nanoseconds: a tenth of a 256-frame audio period. A broadcast to 100,000 that kept a shared
/// lock throughout would go past it at even 5 ns a waiter.
const TOLERABLE_DELAY: f64 = 500_000.0;
/// About as long as that broadcast, since the worst delay grows with the time watched.
const COMPUTATION: Duration = Duration::from_millis(100);

pub(super) fn rows() -> Vec<Row> {
    let row = |name, title| Row::new(Section::Latency, name, title);
    let inversion = |name, title, case, median| {
        row(name, title)
            .contender(staged(AsyncPi::NAME, inversion::Contender::AsyncPi, case))
            .contender(staged("pthreads", inversion::Contender::PiPthreads, case))
            .contender(staged(
                "unlock().await",
                inversion::Contender::AsyncPiAwaitingUnlock,
                case,
            ))
            .target(Target::Ratios { median, p95: 1.5 })
            .turns(150)
    };
    vec![
        inversion(
            "inversion-poll",
            "Inversion, owner mid-poll",
            Case::MidPoll,
            1.05,
        ),
        inversion(
            "inversion-await",
            "Inversion, owner at an await",
            Case::AtAwait,
            1.05,
        ),
        inversion(
            "inversion-chain",
            "Inversion, behind a chain of 8",
            Case::Chain(8),
            1.1,
        ),
        beside_tokio(
            "inversion-readers",
            "Inversion, behind 4 readers",
            Stage::through_readers,
        ),
        beside_tokio(
            "inversion-call",
            "Inversion, in a call to an actor",
            Stage::through_call,
        ),
        row("timer-lateness", "1 kHz timer under load, lateness")
            .contender(ticking(ticks::in_task))
            .contender(ticking(ticks::on_thread).named("fifo-thread"))
            .target(Target::Ratios {
                median: 1.2,
                p95: 1.5,
            })
            .turns(9),
        row("wake-early", "1 kHz timer that wakes 60 µs early, lateness")
            .contender(waking_early(ticks::in_task))
            .contender(ticking(ticks::on_thread).named("fifo-thread"))
            .target(Target::Ratios {
                median: 0.25,
                p95: 1.0,
            })
            .turns(5),
        row(
            "wake-early-cpu",
            "1 kHz timer that wakes 60 µs early, share of a CPU",
        )
        .unit(Unit::Percent)
        .contender(waking_early(ticks::cpu_share))
        .contender(ticking(ticks::cpu_share).named(CONTROL))
        .target(Target::AtMost(7.0))
        .turns(5),
        undisturbed(
            "bystander",
            "Worst delay beside a broadcast to 100,000",
            100_000,
            bystander::beside_broadcast,
        ),
        undisturbed(
            "snapshot",
            "Worst delay beside a snapshot of 100,000",
            100_000,
            bystander::beside_snapshot,
        ),
        undisturbed(
            "bystander-readers",
            "Worst delay beside boosts of 10,000 readers",
            10_000,
            bystander::beside_readers,
        ),
    ]
}

fn undisturbed(
    name: &'static str,
    title: &'static str,
    size: usize,
    beside: fn(&AsyncPi, usize) -> anyhow::Result<f64>,
) -> Row {
    let control = |runtime: &AsyncPi, setup: Setup| {
        Ok(vec![bystander::beside_computation(
            runtime,
            setup.duration(COMPUTATION),
        )?])
    };
    Row::new(Section::Latency, name, title)
        .contender(Contender::on(move |runtime, setup: Setup| {
            Ok(vec![beside(runtime, setup.count(size))?])
        }))
        .contender(Contender::on(control).named(CONTROL))
        .target(Target::AtMost(TOLERABLE_DELAY))
}

/// A turn is one round of the `inversion` example, which checks the order of its events.
fn staged(name: &'static str, contender: inversion::Contender, case: Case) -> Contender {
    Contender::new(name, move |_| {
        let mut rig = Rig::new(contender, case)?;
        Ok(Box::new(move || Ok(vec![rig.round()?.as_nanos() as f64])))
    })
}

fn beside_tokio(
    name: &'static str,
    title: &'static str,
    round: fn(&Stage) -> anyhow::Result<Duration>,
) -> Row {
    let on = |name, start: fn() -> io::Result<Stage>| {
        Contender::new(name, move |_| {
            let stage = start()?;
            Ok(Box::new(move || Ok(vec![round(&stage)?.as_nanos() as f64])))
        })
    };
    Row::new(Section::Latency, name, title)
        .contender(on(AsyncPi::NAME, Stage::async_pi))
        .contender(on("tokio", Stage::tokio))
        .target(Target::AtMost(TOLERABLE_DELAY))
        .turns(40)
}

fn waking_early(ticks: fn(&AsyncPi, usize) -> anyhow::Result<Vec<f64>>) -> Contender {
    Contender::new(AsyncPi::NAME, move |setup| {
        let lane = Lane::new(ticks::LEVEL).wake_early(WAKE_EARLY);
        let runtime = AsyncPi::with(setup.variant, async_pi::Runtime::builder().lane(lane))?;
        Ok(Box::new(move || {
            ticks(&runtime, setup.count(TICKS_PER_TURN))
        }))
    })
}

fn ticking(ticks: fn(&AsyncPi, usize) -> anyhow::Result<Vec<f64>>) -> Contender {
    Contender::on(move |runtime, setup: Setup| ticks(runtime, setup.count(TICKS_PER_TURN)))
}
