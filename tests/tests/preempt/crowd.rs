//! The work at normal priorities that gets preempted.
//!
//! Mutexes nest in ascending order only, inside all else, and an owner awaits only what a boost can reach or what comes by
//! itself. So nothing here excuses a wait.

use std::hint;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex};
use async_pi::{Priority, task, time};
use fastrand::Rng;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};

use crate::echo::Echo;
use crate::shared::Shared;
use crate::urgent::Desk;

pub const LOCKS: usize = 4;

pub struct World {
    pub locks: [AsyncPiMutex<Echo>; LOCKS],
    condvar: AsyncPiCondvar,
    pub shared: Shared,
    pub desk: Desk,
    /// Counts what the crowd does.
    pub steps: AtomicU64,
    pub over: AtomicBool,
}

impl World {
    pub fn new(cpu: usize, raise: fn(u8), shared: Shared) -> Arc<Self> {
        Arc::new(Self {
            locks: std::array::from_fn(|_| AsyncPiMutex::new(Echo::start(cpu, raise))),
            condvar: AsyncPiCondvar::new(),
            shared,
            desk: Desk::default(),
            steps: AtomicU64::new(0),
            over: AtomicBool::new(false),
        })
    }
}

pub fn normal_priority(rng: &mut Rng) -> Priority {
    Priority::normal(rng.u8(..3))
}

pub fn moment(rng: &mut Rng) -> Duration {
    Duration::from_micros(rng.u64(1..40))
}

/// Allocates and frees blocks that no thread's cache holds, and at times one of whole pages.
pub fn use_the_heap(rng: &mut Rng) {
    let sizes = [
        rng.usize(1_000..8_000),
        rng.usize(1_000..8_000),
        rng.usize(..160_000),
    ];
    hint::black_box(sizes.map(Vec::<u8>::with_capacity));
}

/// The life of one member of the crowd.
pub async fn mill(world: Arc<World>, mut rng: Rng) {
    while !world.over.load(Relaxed) {
        match rng.u8(..5) {
            0 => side_by_side(&world, &mut rng, 0).await,
            1 | 2 => world.shared.visit(&world, &mut rng).await,
            _ => visit(world.clone(), rng.fork(), 0).await,
        }
        assert_eq!(
            task::priority(),
            task::base_priority(),
            "a boost outlived the locks that it came through"
        );
        time::sleep(moment(&mut rng)).await;
    }
}

/// Two visits in one task, behind wakers that are not the task's own.
async fn side_by_side(world: &Arc<World>, rng: &mut Rng, lowest: usize) {
    let visits = [(); 2].map(|()| visit(world.clone(), rng.fork(), lowest));
    FuturesUnordered::from_iter(visits).count().await;
}

/// Takes a lock from `lowest` up, and does a thing or two while it holds that.
pub fn visit(world: Arc<World>, mut rng: Rng, lowest: usize) -> BoxFuture<'static, ()> {
    async move {
        let Some(index) = rng.choice(lowest..LOCKS) else {
            return;
        };
        let locking = world.locks[index].lock();
        let mut guard = match rng.u8(..8) {
            0 => match time::timeout(moment(&mut rng), locking).await {
                Ok(guard) => guard,
                Err(_) => return,
            },
            _ => locking.await,
        };
        for _ in 0..rng.u8(1..=2) {
            world.steps.fetch_add(1, Relaxed);
            use_the_heap(&mut rng);
            match rng.u8(..12) {
                0 => task::yield_now().await,
                1 => time::sleep(moment(&mut rng)).await,
                2 => guard.ask(rng.u8(1..30)).await,
                3 => {
                    let limit = time::sleep(moment(&mut rng));
                    guard = world.condvar.wait_or(guard, limit).await.0;
                }
                4 => _ = world.condvar.notify_one(),
                5 => _ = world.condvar.notify_all(),
                6 => visit(world.clone(), rng.fork(), index + 1).await,
                7 => side_by_side(&world, &mut rng, index + 1).await,
                8 => {
                    let child = visit(world.clone(), rng.fork(), index + 1);
                    task::spawn(normal_priority(&mut rng), child).await.unwrap();
                }
                // If this wake is preempted half-way, the spinner's has to get through all the same.
                _ => world.desk.ring(),
            }
        }
    }
    .boxed()
}
