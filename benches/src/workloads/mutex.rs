//! Async mutexes: free, contended, and with a long queue.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, ensure};

use super::Lap;
use super::group::Group;
use super::latch::Latch;
use crate::runtimes::{Mutex, Runtime};

/// How many tasks share each mutex in [`contended`].
pub const TASKS_PER_MUTEX: usize = 8;

/// One task locks and unlocks a mutex that nobody else wants.
pub fn free<R: Runtime, M: Mutex>(runtime: &R, locks: usize) -> Result<Lap> {
    runtime.drive(async move {
        let mutex = M::new(0);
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
        let mutexes: Arc<[_]> = (0..mutexes).map(|_| Padded(R::Mutex::new(0))).collect();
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
        let (mutex, queued) = (Arc::new(R::Mutex::new(0)), Latch::new(waiters));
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

/// `tasks` share a counter. Each locks it, adds one, unlocks and yields. An operation is one lock.
pub fn counter<R: Runtime>(runtime: &R, tasks: usize, locks_per_task: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let counter = Arc::new(R::Mutex::new(0));
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, tasks, |_| {
            let counter = Arc::clone(&counter);
            async move {
                for _ in 0..locks_per_task {
                    *counter.lock().await += 1;
                    R::yield_now().await;
                }
                locks_per_task
            }
        });
        let expected = group.join().await?;
        let counted = *counter.lock().await;
        Lap::checked(start, counted, expected)
    })
}

/// 64 tasks move money between 16 accounts. Each locks two in order, and yields while it holds the
/// first. An operation is one transfer.
pub fn transfers<R: Runtime>(runtime: &R, transfers_per_task: usize) -> Result<Lap> {
    const TASKS: usize = 64;
    const ACCOUNTS: usize = 16;

    let variant = runtime.variant();
    runtime.drive(async move {
        let accounts: Arc<[_]> = (0..ACCOUNTS).map(|_| R::Mutex::new(0_i64)).collect();
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, TASKS, |index| {
            let accounts = Arc::clone(&accounts);
            async move {
                for transfer in 0..transfers_per_task {
                    let one = (index + 7 * transfer) % ACCOUNTS;
                    let other = (one + 1 + transfer % (ACCOUNTS - 1)) % ACCOUNTS;
                    let mut payer = accounts[one.min(other)].lock().await;
                    R::yield_now().await;
                    let mut payee = accounts[one.max(other)].lock().await;
                    *payer -= 1;
                    *payee += 1;
                }
                transfers_per_task
            }
        });
        let lap = Lap::checked(start, group.join().await?, TASKS * transfers_per_task)?;
        let mut sum = 0;
        for account in accounts.iter() {
            sum += *account.lock().await;
        }
        ensure!(sum == 0, "wrong result: the accounts add up to {sum}");
        Ok(lap)
    })
}
