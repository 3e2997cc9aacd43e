//! A read-write lock, permits, a notifier, a channel and an actor, for the same storm as the mutexes.
//!
//! A wait for the lock or for permits without a timeout is made only by one who holds nothing.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use async_pi::sync::{
    AsyncPiRwLock, AsyncPiRwLockReadGuard, AsyncPiRwLockWriteGuard, AsyncPiSemaphore, Notify, call,
    mpsc,
};
use async_pi::time;
use fastrand::Rng;
use futures::FutureExt;

use crate::work::{self, World, moment, pause};

const PERMITS: u32 = 4;

/// What lasts through all squalls.
pub struct Commons {
    /// The two differ while a writer is at work.
    pair: AsyncPiRwLock<(u64, u64)>,
    writes: AtomicU64,
    permits: AsyncPiSemaphore,
    bell: Notify,
}

impl Commons {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            pair: AsyncPiRwLock::new((0, 0)),
            writes: AtomicU64::new(0),
            permits: AsyncPiSemaphore::new(PERMITS as usize),
            bell: Notify::new(),
        })
    }

    /// Call when nobody is left.
    pub fn assert_at_rest(&self) {
        let mut pair = self
            .pair
            .try_write()
            .expect("nobody is left to read or write");
        mend(&mut pair);
        assert_eq!(pair.1, self.writes.load(Relaxed), "a write was lost");
        assert_eq!(
            self.permits.available_permits(),
            PERMITS as usize,
            "a permit was lost"
        );
        self.bell.notify_one();
        assert!(
            self.bell.notified().now_or_never().is_some(),
            "a dead waiter took a notification"
        );
    }

    async fn read(&self, world: &Arc<World>, rng: &mut Rng) {
        let pair = self.pair.read().await;
        let seen = *pair;
        assert!(
            seen.0 == seen.1 || AsyncPiRwLockReadGuard::owner_died(&pair),
            "a write is half done"
        );
        self.meanwhile(world, rng).await;
        assert_eq!(*pair, seen, "somebody wrote under a reader");
    }

    async fn write(&self, world: &Arc<World>, rng: &mut Rng) {
        let mut pair = self.pair.write().await;
        mend(&mut pair);
        pair.0 += 1;
        self.meanwhile(world, rng).await;
        pair.1 = pair.0;
        self.writes.fetch_add(1, Relaxed);
        drop((pair.downgrade(), pause(rng).await));
    }

    async fn use_permits(&self, world: &Arc<World>, rng: &mut Rng) {
        let mut permits = self
            .permits
            .acquire_many(rng.u32(1..=PERMITS))
            .await
            .unwrap();
        permits.split(1).unwrap().adopt();
        self.meanwhile(world, rng).await;
    }

    /// What an owner does. Its timed waits can close cycles.
    async fn meanwhile(&self, world: &Arc<World>, rng: &mut Rng) {
        let limit = moment(rng);
        match rng.u8(..8) {
            0 => _ = time::timeout(limit, self.pair.read()).await,
            1 => _ = time::timeout(limit, self.permits.acquire()).await,
            2 => _ = time::timeout(limit, self.bell.notified()).await,
            3 => {
                let _notifier = self.bell.adopt();
                pause(rng).await;
                rng.choice([
                    Notify::notify_one,
                    Notify::notify_last,
                    Notify::notify_waiters,
                ])
                .unwrap()(&self.bell);
            }
            4 => work::visit(world, rng.fork(), 0).await,
            5 => consult(world, rng).await,
            _ => pause(rng).await,
        }
    }
}

fn mend(pair: &mut AsyncPiRwLockWriteGuard<'_, (u64, u64)>) {
    assert!(
        pair.0 == pair.1 || AsyncPiRwLockWriteGuard::owner_died(pair),
        "a write is half done"
    );
    pair.0 = pair.1;
}

pub async fn visit(world: Arc<World>, mut rng: Rng) {
    let (_token, commons) = (world.ledger.token(), &world.commons);
    match rng.u8(..4) {
        0 => commons.write(&world, &mut rng).await,
        1 => commons.use_permits(&world, &mut rng).await,
        _ => commons.read(&world, &mut rng).await,
    }
}

/// Starts an actor on either runtime, calls it and receives from it. It may die at any point.
async fn consult(world: &Arc<World>, rng: &mut Rng) {
    let ((caller, mut callee), (sender, mut receiver)) = (call::channel(1), mpsc::channel(1));
    let (token, served, mut own) = (world.ledger.token(), world.clone(), rng.fork());
    let life = async move {
        sender.adopt();
        if let Some((request, reply)) = callee.recv().await {
            work::visit(&served, own.fork(), 0).await;
            let _ = reply.send(request);
        }
        drop((pause(&mut own).await, sender.send(token).await));
    };
    let actor = rng
        .choice(&world.runtimes)
        .unwrap()
        .spawn(work::priority(rng), life);
    caller.set_callee(actor.id());
    let _ = time::timeout(4 * moment(rng), caller.call(world.ledger.token())).await;
    drop(caller);
    receiver.recv().await;
}
