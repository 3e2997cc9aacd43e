//! What the tasks and threads of a squall do.
//!
//! A wait without a timeout is only ever for a lock above all that the waiter, or whoever joins it,
//! holds. So the timed waits can close cycles, but nothing here excuses a task that is stuck.

use std::panic;
use std::sync::Arc;
use std::time::Duration;

use async_pi::{Handle, JoinError, Priority, task, time};
use fastrand::Rng;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};

use crate::account::{self, Account};
use crate::commons::Commons;
use crate::footprint::watched;
use crate::ledger::{Ledger, Token};

pub const ACCOUNTS: usize = 4;

/// The levels of the real-time lanes.
pub const LEVELS: [u8; 2] = [10, 20];

pub struct World {
    pub accounts: Arc<[Account; ACCOUNTS]>,
    pub commons: Arc<Commons>,
    pub runtimes: [Handle; 2],
    pub ledger: Arc<Ledger>,
}

/// The payload of a planned panic.
struct Planned;

pub fn priority(rng: &mut Rng) -> Priority {
    match rng.u8(..4) {
        0 => Priority::realtime(rng.choice(LEVELS).unwrap()),
        level => Priority::normal(level),
    }
}

pub fn moment(rng: &mut Rng) -> Duration {
    Duration::from_micros(rng.u64(..400))
}

/// Passes on a panic, planned or not.
fn accept(result: Result<(), JoinError>) {
    if let Err(Ok(payload)) = result.map_err(JoinError::try_into_panic) {
        panic::resume_unwind(payload);
    }
}

/// Takes an account from `lowest` up, and does a few things while it holds that.
pub fn visit(world: &Arc<World>, mut rng: Rng, lowest: usize) -> BoxFuture<'static, ()> {
    let (token, world) = (world.ledger.token(), world.clone());
    async move {
        let _token: Token = token;
        let Some(index) = rng.choice(lowest..ACCOUNTS) else {
            return;
        };
        let account = &world.accounts[index];
        let mut guard = account.balance.lock().await;
        for _ in 0..rng.u8(1..=3) {
            account::mend(&mut guard);
            match rng.u8(..10) {
                0 => {
                    let limit = time::sleep(moment(&mut rng));
                    guard = account.changed.wait_or(guard, limit).await.0;
                }
                1 => _ = account.changed.notify_one(),
                2 => _ = account.changed.notify_all(),
                3 => deposit_anywhere(&world, &mut rng).await,
                4 => delegate(&world, &mut rng, index + 1).await,
                5 => {
                    let visits = [(); 2].map(|()| visit(&world, rng.fork(), index + 1));
                    FuturesUnordered::from_iter(visits).count().await;
                }
                _ => account.deposit(&mut guard, pause(&mut rng)).await,
            }
        }
        account::mend(&mut guard);
    }
    .boxed()
}

/// Lets others run, or panics.
pub async fn pause(rng: &mut Rng) {
    match rng.u8(..64) {
        // Unlike `panic!`, this prints nothing.
        0 => panic::resume_unwind(Box::new(Planned)),
        1..16 => time::sleep(moment(rng)).await,
        _ => task::yield_now().await,
    }
}

/// Ignores the order of the locks, and may wait for one that the caller holds.
async fn deposit_anywhere(world: &World, rng: &mut Rng) {
    let account = &world.accounts[rng.usize(..ACCOUNTS)];
    if let Ok(mut guard) = time::timeout(moment(rng), account.balance.lock()).await {
        account::mend(&mut guard);
        account.deposit(&mut guard, pause(rng)).await;
    }
}

pub fn deposit_blocking(world: &World, rng: &mut Rng) {
    let account = &world.accounts[rng.usize(..ACCOUNTS)];
    if let Ok(mut guard) = account.balance.blocking_lock_timeout(moment(rng)) {
        account::mend(&mut guard);
        let pause = async { std::thread::yield_now() };
        account.deposit(&mut guard, pause).now_or_never().unwrap();
    }
}

/// Starts a child on either runtime, and joins, aborts or abandons it.
async fn delegate(world: &Arc<World>, rng: &mut Rng, lowest: usize) {
    let runtime = rng.choice(&world.runtimes).unwrap();
    let child = if rng.u8(..4) == 0 {
        let (token, world, mut own) = (world.ledger.token(), world.clone(), rng.fork());
        runtime.spawn_blocking(priority(rng), move || {
            let _token: Token = token;
            deposit_blocking(&world, &mut own);
        })
    } else {
        runtime.spawn(priority(rng), watched(visit(world, rng.fork(), lowest)))
    };
    match rng.u8(..4) {
        0 => _ = time::timeout(moment(rng), child).await.map(accept),
        1 => {
            task::yield_now().await;
            child.abort();
            accept(child.await);
        }
        _ => accept(child.await),
    }
}
