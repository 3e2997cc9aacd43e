//! Async mutexes: free, contended, and with a long queue.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;

use super::Lap;
use super::group::Group;
use super::latch::Latch;
use crate::runtimes::{Mutex, Runtime};

/// How many tasks share each mutex in [`contended`].
pub const TASKS_PER_MUTEX: usize = 8;

/// One task locks and unlocks a mutex that nobody else wants.
pub fn free<R: Runtime, M: Mutex>(runtime: &R, locks: usize) -> Result<Lap> {
    runtime.drive(async move {
        let mutex = M::new();
        let start = Instant::now();
        for _ in 0..locks {
            *black_box(&mutex).lock().await += 1;
        }
        let counted = *mutex.lock().await;
        Lap::checked(start, counted, locks)
    })
}

/// Eight tasks share each of `mutexes`, and yield while they hold it. An operation is one lock.
pub fn contended<R: Runtime>(runtime: &R, mutexes: usize, locks_per_task: usize) -> Result<Lap> {
    /// Keeps one group's mutex off its neighbour's cache lines, whatever the size of the mutex.
    #[repr(align(128))]
    struct Padded<M>(M);

    let variant = runtime.variant();
    runtime.drive(async move {
        let tasks = mutexes * TASKS_PER_MUTEX;
        let mutexes: Arc<[_]> = (0..mutexes).map(|_| Padded(R::Mutex::new())).collect();
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, tasks, |index| {
            let mutexes = Arc::clone(&mutexes);
            async move {
                for _ in 0..locks_per_task {
                    let mut counter = mutexes[index / TASKS_PER_MUTEX].0.lock().await;
                    // Split around the yield, so that a second owner would lose an update.
                    let seen = *counter;
                    R::yield_now().await;
                    *counter = seen + 1;
                }
                locks_per_task
            }
        });
        let expected = group.join().await?;
        let mut counted = 0;
        for mutex in mutexes.iter() {
            counted += *mutex.0.lock().await;
        }
        Lap::checked(start, counted, expected)
    })
}

/// `waiters` tasks all queue for a held mutex, and then each gets it. An operation is one waiter.
pub fn queue<R: Runtime>(runtime: &R, waiters: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let (mutex, queued) = (Arc::new(R::Mutex::new()), Latch::new(waiters));
        let held = mutex.lock().await;
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, waiters, |_| {
            let (mutex, queued) = (Arc::clone(&mutex), Arc::clone(&queued));
            async move {
                *queued.arrive_waiting(mutex.lock()).await += 1;
                1
            }
        });
        queued.wait().await;
        drop(held);
        let expected = group.join().await?;
        let counted = *mutex.lock().await;
        Lap::checked(start, counted, expected)
    })
}
