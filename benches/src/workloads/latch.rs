//! Tells a driver that all of its tasks have got somewhere.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::Notify;

/// Opens once for every `parties` arrivals. It works on any executor, at the same cost.
pub(super) struct Latch {
    parties: usize,
    arrivals: AtomicUsize,
    opened: Notify,
}

impl Latch {
    pub(super) fn new(parties: usize) -> Arc<Self> {
        Arc::new(Self {
            parties,
            arrivals: AtomicUsize::new(0),
            opened: Notify::new(),
        })
    }

    pub(super) fn arrive(&self) {
        if (self.arrivals.fetch_add(1, Ordering::AcqRel) + 1).is_multiple_of(self.parties) {
            self.opened.notify_one();
        }
    }

    /// Awaits `future`, and arrives after its first poll, when it has joined whatever it waits in.
    pub(super) async fn arrive_waiting<F: Future>(&self, future: F) -> F::Output {
        let mut future = pin!(future);
        let mut first_poll = Some(self);
        poll_fn(|context| {
            let poll = future.as_mut().poll(context);
            if let Some(latch) = first_poll.take() {
                latch.arrive();
            }
            poll
        })
        .await
    }

    pub(super) async fn wait(&self) {
        self.opened.notified().await;
    }
}
