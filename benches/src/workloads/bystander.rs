//! How long heavy work elsewhere holds up a real-time task that has nothing to do with it.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use async_pi::Priority;
use async_pi::sync::AsyncPiMutex;

use super::broadcast::Audience;
use super::latch::Latch;
use super::load::overloaded;
use super::readers::Readers;
use super::ticks::LEVEL;
use crate::runtimes::{AsyncPi, Runtime};

/// A stall longer than this cannot fall between two visits.
const PAUSE: Duration = Duration::from_micros(200);

/// The bystander's worst delay, in nanoseconds, while `disturb` runs on the calling thread.
///
/// It wakes from a timer, joins the queue of a mutex of its own, and leaves again. A delay runs
/// from the timer's deadline to the end of that, so it covers any wait for the wait graph, which
/// every contended lock in the process shares.
pub fn worst_delay(runtime: &AsyncPi, disturb: impl FnOnce() -> Result<()>) -> Result<f64> {
    let (started, stop) = (Latch::new(1), Arc::new(AtomicBool::new(false)));
    let bystander = visit_until(Arc::clone(&started), Arc::clone(&stop));
    let bystander = runtime.spawn_from_outside(LEVEL, bystander);
    runtime.block_on(started.wait());
    let disturbed = disturb();
    stop.store(true, Ordering::Relaxed);
    let worst = runtime.block_on(bystander)??;
    disturbed.map(|()| worst.as_nanos() as f64)
}

/// The worst delay from one broadcast until all `waiters` have had the lock and ended.
pub fn beside_broadcast(runtime: &AsyncPi, waiters: usize) -> Result<f64> {
    let audience = gather(runtime, waiters)?;
    without_idle_cpus(|| worst_delay(runtime, || runtime.drive(audience.address()).map(drop)))
}

/// The worst delay during one snapshot of `waiters` tasks, each of which has a wait to be read.
pub fn beside_snapshot(runtime: &AsyncPi, waiters: usize) -> Result<f64> {
    let audience = gather(runtime, waiters)?;
    let snapshot = || {
        let seen = runtime.inner.snapshot().tasks.len();
        ensure!(
            seen >= waiters,
            "wrong result: the snapshot has {seen} of {waiters} tasks"
        );
        Ok(())
    };
    let worst = without_idle_cpus(|| worst_delay(runtime, snapshot))?;
    runtime.drive(audience.address()).map(|_| worst)
}

/// The worst delay while a writer raises `readers` to a lower real-time level and lowers them again.
pub fn beside_readers(runtime: &AsyncPi, readers: usize) -> Result<f64> {
    let crowd = Readers::gather(runtime, readers);
    let boost = || crowd.boost_and_lower(Priority::realtime(50)).map(drop);
    let worst = without_idle_cpus(|| worst_delay(runtime, boost));
    crowd.disperse(runtime).and(worst)
}

fn gather(runtime: &AsyncPi, waiters: usize) -> Result<Audience<AsyncPi>> {
    let audience = Audience::gather(runtime.variant(), waiters, 1);
    runtime.drive(async { Ok(audience.await) })
}

/// The worst delay while the normal workers only compute: what the machine alone causes.
pub fn beside_computation(runtime: &AsyncPi, length: Duration) -> Result<f64> {
    overloaded(runtime, || {
        worst_delay(runtime, || {
            thread::sleep(length);
            Ok(())
        })
    })
}

/// Runs `body` while every CPU has something to do that yields to all other work. A virtual machine's
/// host can take milliseconds to wake an idle CPU, which would be counted as the bystander's delay.
fn without_idle_cpus<R>(body: impl FnOnce() -> R) -> R {
    let done = AtomicBool::new(false);
    let give_up = Instant::now() + Duration::from_secs(60);
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                // SAFETY: all zeroes is the `sched_param` that `SCHED_IDLE` takes, and it outlives the call.
                unsafe { libc::sched_setscheduler(0, libc::SCHED_IDLE, &std::mem::zeroed()) };
                #[expect(
                    clippy::missing_spin_loop,
                    reason = "the hint invites a host to take the CPU away"
                )]
                while !done.load(Ordering::Relaxed) && Instant::now() < give_up {}
            });
        }
        let result = body();
        done.store(true, Ordering::Relaxed);
        result
    })
}

async fn visit_until(started: Arc<Latch>, stop: Arc<AtomicBool>) -> Result<Duration> {
    let mutex = AsyncPiMutex::new(());
    let _held = mutex.lock().await;
    let mut worst = Duration::ZERO;
    started.arrive();
    loop {
        let due = Instant::now() + PAUSE;
        async_pi::time::sleep_until(due).await;
        let queued = futures::poll!(pin!(mutex.lock())).is_pending();
        worst = worst.max(due.elapsed());
        ensure!(queued, "wrong result: a held mutex was locked again");
        if stop.load(Ordering::Relaxed) {
            return Ok(worst);
        }
    }
}
