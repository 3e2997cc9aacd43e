//! Memory, and wake-ups while idle.

use std::time::Duration;

use async_pi::sync::AsyncPiMutex;

use crate::harness::{Contender, Row, Section, Setup, Target, Unit};
use crate::runtimes::{AsyncPi, Runtime, Sockets, Tokio, TokioWithDrivers};
use crate::workloads::idle;

pub(super) fn rows() -> Vec<Row> {
    let row = |name, title| Row::new(Section::Footprint, name, title);
    vec![
        row("task-memory", "1,000,000 idle tasks, memory per task")
            .unit(Unit::Bytes)
            .contender(task_memory::<AsyncPi>())
            .contender(task_memory::<Tokio>())
            .target(Target::Ratio(1.25))
            .isolated()
            .turns(3),
        row("mutex-bytes", "Size of a free async mutex around ()")
            .unit(Unit::Bytes)
            .contender(size::<AsyncPiMutex<()>>(AsyncPi::NAME))
            .contender(size::<tokio::sync::Mutex<()>>("tokio"))
            .contender(size::<async_lock::Mutex<()>>("async-lock"))
            .target(Target::AtMost(size_of::<[usize; 3]>() as f64))
            .turns(1),
        row("idle-wake-ups", "Wake-ups of an idle runtime in 2 s")
            .unit(Unit::Count)
            .contender(wake_ups::<AsyncPi>())
            .contender(wake_ups::<TokioWithDrivers>())
            .target(Target::AtMost(0.0))
            .isolated()
            .turns(1),
    ]
}

fn task_memory<R: Runtime>() -> Contender {
    Contender::on(|runtime: &R, setup: Setup| {
        Ok(vec![idle::bytes_per_task(runtime, setup.count(1_000_000))?])
    })
}

fn wake_ups<R: Sockets>() -> Contender {
    Contender::on(|runtime: &R, setup: Setup| {
        let window = setup.duration(Duration::from_secs(2));
        Ok(vec![idle::wake_ups(runtime, window)?])
    })
}

fn size<T>(name: &'static str) -> Contender {
    Contender::new(name, |_| Ok(Box::new(|| Ok(vec![size_of::<T>() as f64]))))
}
