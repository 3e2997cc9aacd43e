//! Every interleaving of a few workers and their wakers. `.ci/loom` runs these.

mod busy_mutex;
mod ending;
mod idle;
mod task;

use std::sync::Arc;

use async_pi_graph::model::{settle, unexplored};
use async_pi_kernel::{Baseline, Parker};

use super::{LanePlan, PoolSettings, Scheduler};
use crate::os::spawner::{Spawner, ThreadOptions};
use crate::rights::{OwnRights, Refusal, Rights};
use crate::{Handle, Priority};

const NORMAL: Priority = Priority::normal(1);
const HIGH: Priority = Priority::realtime(1);

/// A runtime with the normal lane and one real-time lane, whose threads are all asleep.
///
/// Loom allows five threads, so there is no keeper. The real-time lane opens on a spare.
fn runtime(workers: u16, spares: usize) -> Handle {
    let baseline = Baseline::of_caller().expect("the model refuses nothing");
    let cpus = baseline.cpus.clone();
    let threads = PoolSettings {
        spawner: Spawner::new(ThreadOptions::default(), baseline),
        spares,
        may_move_threads: true,
    };
    let plan = |lane| LanePlan {
        workers: if lane == 0 { workers } else { 1 },
        cpus: cpus.clone(),
        wake_early: std::time::Duration::ZERO,
    };
    unexplored(|| {
        let rights = Rights::new(OwnRights {
            ceiling: HIGH.level(),
            refusal: Refusal::Denied,
        });
        let scheduler = Scheduler::new(rights, threads, 1, None, plan);
        let added = scheduler.add_spares(usize::from(workers) + spares, true);
        added.expect("the model refuses no thread");
        scheduler.ensure_open(scheduler.lane(0));
        settle();
        Handle::new(scheduler)
    })
}

/// Opens the real-time lane, which `spawn` and `set_priority` would create a thread for.
fn open_realtime_lane(runtime: &Handle) {
    unexplored(|| {
        runtime
            .scheduler
            .ensure_open(runtime.scheduler.lane_for(HIGH));
        settle();
    });
}

fn shut_down(runtime: &Handle) {
    unexplored(|| runtime.scheduler.shut_down(None));
}

/// Two ends of a gate: one thread parks until another unparks it. In a task, that is a long poll.
fn gate() -> (Arc<Parker>, Arc<Parker>) {
    let gate = Arc::new(Parker::new());
    (gate.clone(), gate)
}
