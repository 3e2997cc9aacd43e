//! A notification against a wait that begins, gives up, or is dropped.

use std::future::ready;
use std::sync::Arc;

use async_pi_graph::model::{self, settle, unexplored};
use async_pi_sync::{AsyncPiCondvar, AsyncPiMutex};

use crate::actors::{Checked, JoinHandle, block_on, increment, join, spawn_at, start};

struct Shared {
    count: AsyncPiMutex<Checked>,
    changed: AsyncPiCondvar,
}

impl Shared {
    fn new() -> Arc<Self> {
        Arc::new(Self {
            count: AsyncPiMutex::new(Checked::new(0)),
            changed: AsyncPiCondvar::new(),
        })
    }

    async fn until_counted(self: Arc<Self>) {
        let count = self.count.lock().await;
        let zero = |count: &mut Checked| count.get() == 0;
        increment(&*self.changed.wait_while(count, zero).await);
    }

    fn waiter(self: &Arc<Self>) -> JoinHandle<()> {
        let until_counted = self.clone().until_counted();
        spawn_at(0, move || block_on(until_counted))
    }

    fn sleeping_waiter(self: &Arc<Self>) -> JoinHandle<()> {
        unexplored(|| {
            let waiter = self.waiter();
            settle();
            waiter
        })
    }
}

#[test]
fn loom_a_notification_after_the_unlock_is_not_lost() {
    model::check(|| {
        let shared = Shared::new();
        let waiter = shared.waiter();
        increment(&shared.count.blocking_lock());
        shared.changed.notify_one();
        join(waiter);
    });
}

#[test]
fn loom_a_broadcast_reaches_a_sleeper_and_one_that_is_arriving() {
    model::check(|| {
        let shared = Shared::new();
        let waiters = [shared.sleeping_waiter(), shared.waiter()];
        increment(&shared.count.blocking_lock());
        assert_ne!(shared.changed.notify_all(), 0);
        waiters.into_iter().for_each(join);
        assert_eq!(shared.count.blocking_lock().get(), 3);
    });
}

#[test]
fn loom_a_waiter_dropped_as_it_is_notified_passes_the_notification_on() {
    model::check(|| {
        let shared = Shared::new();
        let first = start(shared.clone().until_counted());
        let second = shared.sleeping_waiter();
        increment(&shared.count.blocking_lock());
        let canceller = spawn_at(0, move || drop(first));
        assert!(shared.changed.notify_one());
        [second, canceller].into_iter().for_each(join);
    });
}

#[test]
fn loom_a_wait_that_gives_up_reports_a_notification_exactly_if_it_used_one() {
    model::check(|| {
        let shared = Shared::new();
        let notifier = spawn_at(0, {
            let shared = shared.clone();
            move || shared.changed.notify_one()
        });
        let wait = shared
            .changed
            .wait_or(shared.count.blocking_lock(), ready(()));
        let (_guard, gave_up) = block_on(wait);
        assert!(shared.count.try_lock().is_err(), "the mutex is not held");
        assert_eq!(gave_up.is_none(), join(notifier));
    });
}
