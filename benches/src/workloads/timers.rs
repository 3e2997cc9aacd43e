//! Many timers that are pending at once.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::Lap;
use super::group::Group;
use super::latch::Latch;
use crate::runtimes::Runtime;

/// A first guess at how long it takes to spawn a task and set its timer.
const LEAD_PER_TIMER: Duration = Duration::from_micros(2);
/// Multiplying by a large prime shuffles the deadlines, so that they are not set in order.
const SHUFFLE: u64 = 1_000_003;

/// Each of `timers` tasks sleeps until its own deadline, and checks that it did not wake early.
/// An operation is one timer. The idle time before the first deadline does not count.
pub fn set_and_fire<R: Runtime>(runtime: &R, timers: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let mut lead = LEAD_PER_TIMER * u32::try_from(timers)?;
        loop {
            let all_set = Latch::new(timers);
            let start = Instant::now();
            let first_due = start + lead;
            let group = Group::<R>::spawn(variant, timers, |index| {
                let all_set = Arc::clone(&all_set);
                let due = first_due + Duration::from_nanos(index as u64 * SHUFFLE % timers as u64);
                async move {
                    all_set.arrive_waiting(R::sleep_until(due)).await;
                    usize::from(Instant::now() >= due)
                }
            });
            all_set.wait().await;
            let idle = first_due.checked_duration_since(Instant::now());
            let on_time = group.join().await?;
            let lap = Lap::checked(start, on_time, timers)?;
            match idle {
                Some(idle) => {
                    let elapsed = lap.elapsed - idle;
                    return Ok(Lap { elapsed, ..lap });
                }
                // Some fired before the last was set, so they were never all pending.
                None => lead *= 2,
            }
        }
    })
}

/// Each of `tasks` yields under a timeout that never expires. An operation is one timeout.
pub fn unexpired<R: Runtime>(runtime: &R, tasks: usize, timeouts_per_task: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, tasks, |_| async move {
            let mut in_time = 0;
            for _ in 0..timeouts_per_task {
                let outcome = R::timeout(Duration::from_secs(9), R::yield_now()).await;
                in_time += usize::from(outcome.is_some());
            }
            in_time
        });
        Lap::checked(start, group.join().await?, tasks * timeouts_per_task)
    })
}

/// `tasks` start a long sleep and are aborted in it. An operation is one task, until it is dropped.
pub fn aborted<R: Runtime>(runtime: &R, tasks: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let asleep = Latch::new(tasks);
        let (alive, mut all_dropped) = R::channel::<()>(1);
        let start = Instant::now();
        let spawn = |index| {
            let (asleep, alive) = (Arc::clone(&asleep), alive.clone());
            R::spawn(variant.priority(index), async move {
                let sleep = R::sleep_until(start + Duration::from_secs(60));
                asleep.arrive_waiting(sleep).await;
                R::send(&alive, ()).await
            })
        };
        let sleepers: Vec<_> = (0..tasks).map(spawn).collect();
        asleep.wait().await;
        drop(alive);
        sleepers.into_iter().for_each(R::abort);
        let woken = R::receive(&mut all_dropped).await;
        Lap::checked(start, tasks - usize::from(woken.is_some()), tasks)
    })
}
