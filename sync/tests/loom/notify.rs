//! The word of a `Notify`, against its line.

use std::sync::Arc;

use async_pi_graph::model;
use async_pi_sync::{Barrier, Notify};

use crate::actors::{block_on, join, spawn_at, start};

#[test]
fn loom_a_notification_is_heard_or_kept() {
    model::check(|| {
        let notify = Arc::new(Notify::new());
        let other = notify.clone();
        let notifier = spawn_at(0, move || other.notify_one());
        notify.blocking_notified();
        join(notifier);
    });
}

#[test]
fn loom_a_broadcast_ends_a_wait_that_was_made_before_and_none_that_is_made_after() {
    model::check(|| {
        let notify = Arc::new(Notify::new());
        let (before, other) = (notify.notified(), notify.clone());
        let notifier = spawn_at(0, move || other.notify_waiters());
        block_on(before);
        let mut after = start(notify.notified());
        join(notifier);
        assert!(!after.as_mut().enable());
    });
}

#[test]
fn loom_a_waiter_dropped_as_it_is_notified_passes_that_on() {
    model::check(|| {
        let notify = Arc::new(Notify::new());
        let first = start(notify.clone().notified_owned());
        let canceller = spawn_at(0, move || drop(first));
        notify.notify_one();
        notify.blocking_notified();
        join(canceller);
    });
}

#[test]
fn loom_a_barrier_has_one_leader() {
    model::check(|| {
        let barrier = Arc::new(Barrier::new(2));
        let other = barrier.clone();
        let second = spawn_at(0, move || other.blocking_wait().is_leader());
        assert_ne!(barrier.blocking_wait().is_leader(), join(second));
    });
}
