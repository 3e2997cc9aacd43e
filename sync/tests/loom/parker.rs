//! Parking against one waker, and against two.

use std::sync::Arc;

use async_pi_graph::model::{self, settle, starving, unexplored};
use async_pi_kernel::{Parker, tid};

use crate::actors::{Checked, increment, join, spawn_at};

#[test]
fn loom_an_unpark_is_never_lost_and_carries_what_came_before_it() {
    model::check(|| {
        let parker = Arc::new(Parker::new());
        let message = Arc::new(Message(Checked::new(0)));
        let waker = spawn_at(0, {
            let (parker, message) = (parker.clone(), message.clone());
            move || {
                increment(&message.0);
                parker.unpark();
            }
        });
        assert!(parker.park(None));
        assert_eq!(message.0.get(), 1);
        assert!(!parker.take_notification());
        join(waker);
    });
}

#[test]
fn loom_a_slow_waker_of_one_park_cannot_silence_the_next() {
    model::check(|| {
        let parkers = Arc::new([(); 3].map(|()| Parker::new()));
        let spawn = |part: fn(&[Parker; 3])| {
            let parkers = parkers.clone();
            spawn_at(0, move || part(&parkers))
        };
        let (sleeper, other) = unexplored(|| {
            let sleeper = spawn(|[parker, gates @ ..]| {
                while !parker.park(None) {}
                gates.iter().for_each(Parker::unpark);
                while !parker.park(None) {}
            });
            let other = spawn(|[parker, gate, _]| {
                gate.park(None);
                parker.unpark();
            });
            settle();
            (sleeper, other)
        });
        let slow = spawn(|[parker, ..]| parker.unpark());
        let [parker, _, gate] = &*parkers;
        gate.park(None);
        parker.unpark();
        let asleep = model::is_asleep(sleeper.thread().id());
        assert!(!asleep, "the wake was left to another thread");
        [sleeper, slow, other].into_iter().for_each(join);
    });
}

#[test]
fn loom_a_wake_that_a_starved_thread_has_begun_can_be_made_again() {
    model::check_starved_anywhere(|| {
        model::set_level(tid(), 80);
        let parker = Arc::new(Parker::new());
        let (parks, unparks) = (parker.clone(), parker.clone());
        let sleeper = spawn_at(80, move || assert!(parks.park(None)));
        let low = spawn_at(0, move || unparks.unpark());
        starving(|| {
            parker.unpark();
            join(sleeper);
        });
        join(low);
    });
}

/// Data that only the parker orders.
struct Message(Checked);

// SAFETY: a model runs on one real thread, and loom fails it if two uses are not ordered.
unsafe impl Sync for Message {}
