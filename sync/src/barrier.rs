//! A meeting point for a fixed number of tasks.

use std::fmt;
use std::future::poll_fn;

use async_pi_graph::policy::Monitor;
use async_pi_graph::{Blocker, budget};

use crate::{Notified, Notify};

/// Holds tasks back until a given number have arrived, again and again. It has the interface of
/// `tokio::sync::Barrier`.
///
/// Waiters are woken from the highest down. They boost nobody, since a barrier does not know who is still to
/// come. It works under any executor.
///
/// ```
/// use async_pi_sync::Barrier;
///
/// static START: Barrier = Barrier::new(2);
///
/// let other = std::thread::spawn(|| START.blocking_wait());
/// let own = futures::executor::block_on(START.wait());
/// assert_ne!(own.is_leader(), other.join().unwrap().is_leader());
/// ```
pub struct Barrier {
    size: usize,
    arrived: Monitor<usize>,
    complete: Notify,
}

/// What a task learns as it passes a [`Barrier`].
#[derive(Clone, Debug)]
pub struct BarrierWaitResult(bool);

impl BarrierWaitResult {
    /// True for one task of each round: the last to arrive.
    pub fn is_leader(&self) -> bool {
        self.0
    }
}

impl Barrier {
    /// A barrier for `size` tasks. 0 counts as 1.
    pub const fn new(size: usize) -> Self {
        Self::named("a barrier", size)
    }

    /// A barrier that snapshots and traces call `name`.
    pub const fn named(name: &'static str, size: usize) -> Self {
        Self {
            size,
            arrived: Monitor::new(0),
            complete: Notify::named(name),
        }
    }

    /// Arrives, and waits for the rest of this round.
    ///
    /// # Cancel safety
    ///
    /// It is not cancel safe: a task that has arrived and then drops the future still counts for its round.
    pub async fn wait(&self) -> BarrierWaitResult {
        let Some(round) = self.arrive() else {
            poll_fn(|cx| budget::poll(cx.waker(), || ().into())).await;
            return BarrierWaitResult(true);
        };
        round.await;
        BarrierWaitResult(false)
    }

    /// Like [`wait`](Self::wait), from a thread.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_wait(&self) -> BarrierWaitResult {
        Blocker::wait("blocking_wait", self.wait())
    }

    /// Returns the end of the round, unless the caller has ended it.
    fn arrive(&self) -> Option<Notified<'_>> {
        let mut arrived = self.arrived.lock();
        *arrived += 1;
        if *arrived < self.size {
            return Some(self.complete.notified());
        }
        *arrived = 0;
        self.complete.notify_waiters();
        None
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier")
            .field("size", &self.size)
            .finish_non_exhaustive()
    }
}
