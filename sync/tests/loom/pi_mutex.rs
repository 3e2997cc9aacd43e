//! The thread locks: the futex word against the graph's record of it, and requeueing.

use std::sync::Arc;

use async_pi_graph::model::{self, level_of, settle, unexplored};
use async_pi_kernel::tid;
use async_pi_sync::{AsyncPiMutex, PiCondvar, PiMutex};

use crate::actors::{Checked, increment, join, spawn_at};

#[test]
fn loom_a_boost_travels_through_whoever_takes_a_pi_mutex() {
    model::check(|| {
        let locks = Arc::new((PiMutex::new(Checked::new(0)), AsyncPiMutex::new(())));
        let end_of_chain = locks.1.blocking_lock();
        let first_owner = locks.0.lock();
        let (for_middle, for_high) = (locks.clone(), locks.clone());
        let middle = spawn_at(0, move || {
            let _count = for_middle.0.lock();
            drop(for_middle.1.blocking_lock());
        });
        let high = spawn_at(80, move || increment(&for_high.0.lock()));
        drop(first_owner);
        settle();
        let high_waits = model::is_asleep(high.thread().id());
        assert_eq!(level_of(tid()), if high_waits { 80 } else { 0 });
        unexplored(|| {
            drop(end_of_chain);
            [middle, high].into_iter().for_each(join);
        });
    });
}

#[test]
fn loom_a_notification_between_a_threads_unlock_and_its_sleep_is_not_lost() {
    model::check(|| {
        let shared = Arc::new((PiMutex::new(Checked::new(0)), PiCondvar::new()));
        let waiter = spawn_at(80, {
            let shared = shared.clone();
            move || {
                let (count, changed) = &*shared;
                increment(&changed.wait_while(count.lock(), |count| count.get() == 0));
            }
        });
        let (count, changed) = &*shared;
        increment(&count.lock());
        changed.notify_one();
        increment(&count.lock());
        join(waiter);
        assert_eq!(count.lock().get(), 3);
    });
}
