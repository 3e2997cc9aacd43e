//! Once warm, a boost allocates nothing, wherever it finds the owner.

use std::io::Write;
use std::pin::pin;
use std::time::Duration;

use async_pi::io::Async;
use async_pi::sync::AsyncPiMutex;
use async_pi::{Priority, task, time};
use async_pi_tests::order::until;
use async_pi_tests::own_process;
use futures::AsyncReadExt;
use futures::future::select;

use crate::actor::{Actor, Cues, Stage, shared};
use crate::counter::{self, ROUNDS};

type Mutex = &'static AsyncPiMutex<()>;

const LOW: Priority = Priority::normal(1);
const HIGH: Priority = Priority::realtime(80);

fn in_own_process(scene: fn(&Stage, Mutex)) {
    own_process::run_realtime(|| {
        Stage::with_each_waker(|stage| scene(stage, shared(AsyncPiMutex::new(()))));
    });
}

async fn lock_on_cue(mutex: Mutex, mut cues: Cues) {
    loop {
        cues.next().await;
        drop(mutex.lock().await);
    }
}

async fn hold_between_cues(mutex: Mutex, mut cues: Cues) {
    loop {
        cues.next().await;
        let _guard = mutex.lock().await;
        cues.next().await;
    }
}

/// Watches rounds in which `owner` takes a step that locks `mutex`, is boosted, and is let go by `release`.
fn assert_boosts_allocate_nothing(
    stage: &Stage,
    mutex: Mutex,
    mut owner: Actor,
    mut release: impl FnMut(&Actor),
) {
    let mut waiter = stage.actor(HIGH, |cues| lock_on_cue(mutex, cues));
    let round = || {
        owner.step();
        waiter.cue();
        owner.reaches(HIGH);
        release(&owner);
        waiter.arrives();
        owner.arrives();
    };
    counter::once_warm(round).assert_none();
}

#[test]
fn boosting_an_owner_at_an_await_allocates_nothing() {
    in_own_process(|stage, mutex| {
        let owner = stage.actor(LOW, |cues| hold_between_cues(mutex, cues));
        assert_boosts_allocate_nothing(stage, mutex, owner, Actor::cue);
    });
}

#[test]
fn boosting_an_owner_in_the_middle_of_a_poll_allocates_nothing() {
    in_own_process(|stage, mutex| {
        let owner = stage.actor(LOW, async move |mut cues| {
            loop {
                cues.next().await;
                let _guard = mutex.lock().await;
                cues.next_mid_poll();
            }
        });
        assert_boosts_allocate_nothing(stage, mutex, owner, Actor::cue);
    });
}

#[test]
fn moving_a_boosted_owners_timer_and_descriptor_allocates_nothing() {
    in_own_process(|stage, mutex| {
        let (reader, mut writer) = std::io::pipe().unwrap();
        let mut reader = Async::new(reader).unwrap();
        let owner = stage.actor(LOW, async move |mut cues| {
            loop {
                cues.next().await;
                let _guard = mutex.lock().await;
                let byte = &mut [0];
                let read = time::timeout(Duration::from_secs(3600), reader.read_exact(byte));
                futures::join!(read, cues.next()).0.unwrap().unwrap();
            }
        });
        assert_boosts_allocate_nothing(stage, mutex, owner, |owner| {
            owner.cue();
            writer.write_all(&[1]).unwrap();
        });
    });
}

#[test]
fn a_boost_along_a_chain_that_a_timeout_takes_back_allocates_nothing() {
    in_own_process(|stage, inner| {
        let outer = shared(AsyncPiMutex::new(()));
        let mut end = stage.actor(LOW, |cues| hold_between_cues(inner, cues));
        let mut link = stage.actor(Priority::normal(2), async move |mut cues| {
            loop {
                cues.next().await;
                let _guards = (outer.lock().await, inner.lock().await);
            }
        });
        let mut waiter = stage.actor(HIGH, async move |mut cues| {
            loop {
                cues.next().await;
                let _ = select(pin!(outer.lock()), pin!(cues.next())).await;
                time::timeout(Duration::from_micros(200), outer.lock())
                    .await
                    .unwrap_err();
            }
        });
        let round = || {
            end.step();
            link.cue();
            end.reaches(Priority::normal(2));
            waiter.step();
            end.reaches(HIGH);
            waiter.step();
            end.reaches(Priority::normal(2));
            end.step();
            link.arrives();
        };
        counter::once_warm(round).assert_none();
    });
}

#[test]
fn boosting_a_thread_allocates_nothing() {
    in_own_process(|stage, mutex| {
        let mut waiter = stage.actor(HIGH, |cues| lock_on_cue(mutex, cues));
        let round = || {
            let guard = mutex.blocking_lock();
            waiter.cue();
            until("the thread is boosted", || task::priority() == HIGH);
            drop(guard);
            waiter.arrives();
        };
        counter::once_warm(round).assert_none();
    });
}

#[test]
fn a_spare_thread_takes_over_without_an_allocation() {
    in_own_process(|stage, mutex| {
        let mut owner = stage.actor(LOW, async move |mut cues| {
            loop {
                cues.next().await;
                let guard = mutex.lock().await;
                cues.next().await;
                // Whenever the boost came, the next poll is in the waiter's lane.
                task::yield_now().await;
                drop(guard);
                cues.next_mid_poll();
            }
        });
        let mut waiter = stage.actor(HIGH, |cues| lock_on_cue(mutex, cues));
        let round = || {
            owner.step();
            waiter.cue();
            owner.reaches(HIGH);
            // That shows just before the owner is moved. Asking for the mutex waits for the boost to end.
            assert!(mutex.try_lock().is_err());
            owner.step();
            waiter.arrives();
            owner.step();
        };
        counter::once_warm(round).assert_none();
        let lane = &stage.runtime.counters()[0];
        assert!(lane.spares_used >= 2 * ROUNDS as u64, "{lane:?}");
    });
}
