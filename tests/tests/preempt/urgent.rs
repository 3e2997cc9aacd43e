//! The real-time task that takes a lock whenever it is asked to.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};

use fastrand::Rng;
use futures::stream::FuturesUnordered;
use futures::{StreamExt, poll};

use crate::crowd::{LOCKS, World, use_the_heap};

/// Where the task is asked. It is wait-free, so that a wait is never its doing.
#[derive(Default)]
pub struct Desk {
    waker: OnceLock<Waker>,
    asked: AtomicBool,
    /// How many times the task could not have the lock at once.
    pub waits: AtomicU32,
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

pub async fn serve(world: Arc<World>, mut rng: Rng) {
    let desk = &world.desk;
    loop {
        desk.request().await;
        use_the_heap(&mut rng);
        let lock = &world.locks[rng.usize(..LOCKS)];
        let take = async {
            let mut locking = pin!(lock.lock());
            if poll!(&mut locking).is_pending() {
                desk.waits.fetch_add(1, Relaxed);
                drop(locking.await);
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
