//! The real-time task that takes a lock, or waits for the crowd in another way, whenever it is asked to.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};

use async_pi::sync::mpsc::Receiver;
use fastrand::Rng;
use futures::stream::FuturesUnordered;
use futures::{StreamExt, poll};

use crate::crowd::{LOCKS, World, use_the_heap};

/// What the task asks for.
#[derive(Clone, Copy, Debug)]
pub enum Way {
    Mutex,
    Write,
    Read,
    Permits,
    Channel,
    Call,
}

pub const WAYS: [Way; 6] = [
    Way::Mutex,
    Way::Write,
    Way::Read,
    Way::Permits,
    Way::Channel,
    Way::Call,
];

/// Where the task is asked. It is wait-free, so that a wait is never its doing.
#[derive(Default)]
pub struct Desk {
    waker: OnceLock<Waker>,
    asked: AtomicBool,
    /// How many times the task had to wait, in each of the [`WAYS`].
    pub waits: [AtomicU32; WAYS.len()],
}

impl Desk {
    pub fn is_staffed(&self) -> bool {
        self.waker.get().is_some()
    }

    /// Wakes the task.
    pub fn ring(&self) {
        self.waker.get().expect("the task has begun").wake_by_ref();
    }

    pub fn ask(&self) {
        self.asked.store(true, SeqCst);
        self.ring();
    }

    /// Whether the task has had a lock since it was last asked.
    pub fn has_answered(&self) -> bool {
        !self.asked.load(SeqCst)
    }

    async fn request(&self) {
        poll_fn(|cx| {
            self.waker.get_or_init(|| cx.waker().clone());
            match self.has_answered() {
                true => Poll::Pending,
                false => Poll::Ready(()),
            }
        })
        .await;
    }
}

pub async fn serve(world: Arc<World>, mut items: Receiver<()>, mut rng: Rng) {
    let desk = &world.desk;
    loop {
        desk.request().await;
        use_the_heap(&mut rng);
        let way = rng.usize(..WAYS.len());
        let (index, mut own) = (rng.usize(..LOCKS), rng.fork());
        let take = async {
            let mut taking = pin!(async {
                match WAYS[way] {
                    Way::Mutex => drop(world.locks[index].lock().await),
                    Way::Write => drop(world.shared.lock.write().await),
                    Way::Read => drop(world.shared.lock.read().await),
                    Way::Permits => drop(world.shared.take_permits(&mut own).await),
                    Way::Channel => empty(&mut items).await,
                    Way::Call => world.shared.caller.call(()).await.unwrap(),
                }
            });
            if poll!(&mut taking).is_pending() {
                desk.waits[way].fetch_add(1, Relaxed);
                taking.await;
            }
        };
        if rng.bool() {
            take.await;
        } else {
            FuturesUnordered::from_iter([take]).next().await;
        }
        desk.asked.store(false, SeqCst);
    }
}

/// Takes what the adopted sender has queued, and waits for one more.
async fn empty(items: &mut Receiver<()>) {
    while items.try_recv().is_ok() {}
    items.recv().await.expect("the feeder outlasts the rounds");
}
