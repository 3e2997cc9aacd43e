//! One task uses a type all by itself, and never has to wait.

use std::hint::black_box;
use std::time::Instant;

use anyhow::Result;

use super::sync::{self, Barrier, Notify};
use super::{On, RwLock, Semaphore};
use crate::runtimes::Runtime;
use crate::workloads::Lap;

/// Times `$operation` for each `$number` below `$count`. It says whether its result was right.
macro_rules! repeat {
    ($on:ident, $count:ident, let $state:pat = $setup:expr, |$number:pat_param| $operation:expr) => {
        $on.drive(async move {
            let $state = $setup;
            let (start, mut right) = (Instant::now(), 0);
            for $number in 0..$count {
                right += usize::from($operation);
            }
            Lap::checked(start, right, $count)
        })
    };
}

/// Takes a read lock and drops it.
pub fn read(on: &On, count: usize) -> Result<Lap> {
    repeat!(on, count, let lock = RwLock::new(true), |_| *black_box(&lock).read().await)
}

/// Takes a write lock and drops it.
pub fn write(on: &On, count: usize) -> Result<Lap> {
    repeat!(on, count, let lock = RwLock::new(true), |_| *black_box(&lock).write().await)
}

/// Takes a permit and drops it.
pub fn semaphore(on: &On, count: usize) -> Result<Lap> {
    repeat!(on, count, let permits = Semaphore::new(4), |_| black_box(&permits).acquire().await.is_ok())
}

/// Sends a value and receives it.
pub fn mpsc(on: &On, count: usize) -> Result<Lap> {
    repeat!(on, count, let (sender, mut receiver) = sync::mpsc::channel(16), |number| {
        sender.send(number).await.is_ok() && receiver.recv().await == Some(number)
    })
}

/// Makes a channel, sends its value and receives it.
pub fn oneshot(on: &On, count: usize) -> Result<Lap> {
    repeat!(on, count, let () = (), |number| {
        let (sender, receiver) = black_box(sync::oneshot::channel());
        sender.send(number).is_ok() && receiver.await == Ok(number)
    })
}

/// Sends a value, awaits the change and reads it.
pub fn watch(on: &On, count: usize) -> Result<Lap> {
    repeat!(on, count, let (sender, mut receiver) = sync::watch::channel(0), |number| {
        sender.send(number).is_ok() && receiver.changed().await.is_ok() && *receiver.borrow() == number
    })
}

/// Sends a value and receives it.
pub fn broadcast(on: &On, count: usize) -> Result<Lap> {
    repeat!(on, count, let (sender, mut receiver) = sync::broadcast::channel(16), |number| {
        sender.send(number).is_ok() && receiver.recv().await == Ok(number)
    })
}

/// Leaves a notification and takes it. Without it the workload would hang.
pub fn notify(on: &On, count: usize) -> Result<Lap> {
    repeat!(on, count, let notify = Notify::new(), |_| {
        black_box(&notify).notify_one();
        notify.notified().await;
        true
    })
}

/// Passes a barrier for one.
pub fn barrier(on: &On, count: usize) -> Result<Lap> {
    repeat!(on, count, let barrier = Barrier::new(1), |_| black_box(&barrier).wait().await.is_leader())
}
