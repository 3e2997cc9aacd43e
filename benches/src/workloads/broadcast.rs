//! A broadcast on a condition variable, until every waiter has had the lock.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;

use super::Lap;
use super::group::Group;
use super::latch::Latch;
use crate::harness::Variant;
use crate::runtimes::{Condvar, Monitor, Mutex};

/// Broadcasts to `waiters` tasks, `broadcasts` times over. An operation is one waiter getting the
/// lock once. Gathering the waiters is not timed.
pub fn to_all<R: Monitor>(runtime: &R, waiters: usize, broadcasts: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let audience = Audience::<R>::gather(variant, waiters, broadcasts).await;
        audience.address().await
    })
}

/// Tasks that wait on one condition variable, for a counter to go up.
pub(super) struct Audience<R: Monitor> {
    monitor: Arc<(R::Mutex<usize>, R::Condvar)>,
    had_the_lock: Arc<Latch>,
    tasks: Group<R>,
    waiters: usize,
    broadcasts: usize,
}

impl<R: Monitor> Audience<R> {
    /// Spawns the waiters, and returns when they wait.
    pub(super) async fn gather(variant: Variant, waiters: usize, broadcasts: usize) -> Self {
        let monitor = Arc::new((R::Mutex::new(0), R::Condvar::new()));
        let had_the_lock = Latch::new(waiters);
        let tasks = Group::spawn(variant, waiters, |_| {
            let (monitor, had_the_lock) = (Arc::clone(&monitor), Arc::clone(&had_the_lock));
            async move {
                let (mutex, condvar) = &*monitor;
                let mut heard = 0;
                let mut generation = mutex.lock().await;
                // Arriving under the lock means that the next broadcast finds this task waiting.
                had_the_lock.arrive();
                for previous in 0..broadcasts {
                    while *generation == previous {
                        generation = condvar.wait(generation).await;
                    }
                    heard += usize::from(*generation == previous + 1);
                    had_the_lock.arrive();
                }
                heard
            }
        });
        had_the_lock.wait().await;
        Self {
            monitor,
            had_the_lock,
            tasks,
            waiters,
            broadcasts,
        }
    }

    /// Makes the broadcasts, each when everyone has had the lock after the one before.
    pub(super) async fn address(self) -> Result<Lap> {
        let (mutex, condvar) = &*self.monitor;
        let start = Instant::now();
        for _ in 0..self.broadcasts {
            *mutex.lock().await += 1;
            // After the unlock, so that tokio's waiters do not wake only to find the mutex held.
            condvar.notify_all();
            self.had_the_lock.wait().await;
        }
        let elapsed = start.elapsed();
        let heard = self.tasks.join().await?;
        let lap = Lap::checked(start, heard, self.waiters * self.broadcasts)?;
        Ok(Lap { elapsed, ..lap })
    }
}
