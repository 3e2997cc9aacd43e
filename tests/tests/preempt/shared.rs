//! The crowd's read-write lock and permits, its actor, and the feeder of a channel.
//!
//! Whoever holds the lock or permits may take permits, call the actor or take a mutex, in that order.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use async_pi::sync::call::{Callee, Caller};
use async_pi::sync::mpsc::Sender;
use async_pi::sync::{AsyncPiRwLock, AsyncPiSemaphore, AsyncPiSemaphorePermit};
use async_pi::{task, time};
use fastrand::Rng;

use crate::crowd::{self, World, moment};

const PERMITS: u32 = 3;

pub struct Shared {
    pub lock: AsyncPiRwLock<()>,
    permits: AsyncPiSemaphore,
    pub caller: Caller<(), ()>,
    /// The channel's sender has been adopted.
    pub is_fed: AtomicBool,
}

impl Shared {
    pub fn new(caller: Caller<(), ()>) -> Self {
        Self {
            lock: AsyncPiRwLock::new(()),
            permits: AsyncPiSemaphore::new(PERMITS as usize),
            caller,
            is_fed: AtomicBool::new(false),
        }
    }

    pub async fn take_permits(&self, rng: &mut Rng) -> AsyncPiSemaphorePermit<'_> {
        self.permits
            .acquire_many(rng.u32(1..=PERMITS))
            .await
            .unwrap()
    }

    pub async fn visit(&self, world: &Arc<World>, rng: &mut Rng) {
        match rng.u8(..8) {
            0 | 5 => drop((self.lock.write().await, self.work(world, rng).await)),
            1 => {
                let writer = self.lock.write().await;
                self.work(world, rng).await;
                drop((writer.downgrade(), self.work(world, rng).await));
            }
            2 => drop((self.lock.read().await, self.work(world, rng).await)),
            3 => drop((
                self.lock.read().await,
                self.take_permits(rng).await,
                self.work(world, rng).await,
            )),
            4 => _ = time::timeout(moment(rng), self.lock.write()).await,
            _ => drop((self.take_permits(rng).await, self.work(world, rng).await)),
        }
    }

    async fn work(&self, world: &Arc<World>, rng: &mut Rng) {
        match rng.u8(..4) {
            0 => self.caller.call(()).await.unwrap(),
            _ => dawdle(world, rng).await,
        }
    }
}

async fn dawdle(world: &Arc<World>, rng: &mut Rng) {
    world.steps.fetch_add(1, Relaxed);
    match rng.u8(..4) {
        0 => crowd::visit(world.clone(), rng.fork(), 0).await,
        1 => time::sleep(moment(rng)).await,
        _ => task::yield_now().await,
    }
}

/// The life of the actor.
pub async fn answer(world: Arc<World>, mut callee: Callee<(), ()>, mut rng: Rng) {
    while let Some(((), reply)) = callee.recv().await {
        dawdle(&world, &mut rng).await;
        let _ = reply.send(());
    }
}

/// The life of the feeder. It never waits for room, since nobody would hurry the receiver.
pub async fn feed(world: Arc<World>, items: Sender<()>, mut rng: Rng) {
    items.adopt();
    world.shared.is_fed.store(true, Relaxed);
    while !world.over.load(Relaxed) {
        dawdle(&world, &mut rng).await;
        let _ = items.try_send(());
        time::sleep(moment(&mut rng)).await;
    }
}
