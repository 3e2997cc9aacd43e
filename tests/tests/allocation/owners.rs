//! Once warm, read-write locks, permits, notifications and barriers allocate nothing.

use async_pi::sync::{AsyncPiRwLock, AsyncPiSemaphore, Barrier, Notify, channel};
use async_pi::{Priority, task};
use async_pi_tests::own_process;

use crate::actor::{Actor, Stage, shared};
use crate::counter::{self, ROUNDS};
use crate::waiting::{PRIORITIES, assert_steps_allocate_nothing, in_own_process};

#[test]
fn locks_and_permits_passed_around_allocate_nothing() {
    in_own_process(|stage| {
        let (lock, permits) = shared((AsyncPiRwLock::new(0), AsyncPiSemaphore::new(3)));
        let mut actors = PRIORITIES.map(|priority| {
            stage.actor(priority, async move |mut cues| {
                loop {
                    cues.next().await;
                    let mut pair = permits.acquire_many(2).await.unwrap();
                    let mut one = pair.split(1).unwrap();
                    one.adopt();
                    let mut count = lock.write().await;
                    *count += 1;
                    drop((count.downgrade(), task::yield_now().await));
                    drop(lock.read().await);
                }
            })
        });
        assert_steps_allocate_nothing(&mut actors, || *lock.blocking_write() += 1);
        assert_eq!(*lock.blocking_read(), 4 * 2 * ROUNDS);
    });
}

#[test]
fn notifications_and_barriers_allocate_nothing() {
    in_own_process(|stage| {
        let (notify, barrier) = shared((Notify::new(), Barrier::new(PRIORITIES.len() + 1)));
        let mut actors = PRIORITIES.map(|priority| {
            stage.actor(priority, async move |mut cues| {
                loop {
                    cues.next().await;
                    let mut notified = std::pin::pin!(notify.notified());
                    notified.as_mut().enable();
                    barrier.wait().await;
                    notified.await;
                }
            })
        });
        assert_steps_allocate_nothing(&mut actors, || {
            let _notifier = notify.adopt();
            barrier.blocking_wait();
            notify.notify_one();
            notify.notify_last();
            notify.notify_waiters();
        });
    });
}

#[test]
fn boosting_many_readers_allocates_nothing() {
    const HIGH: Priority = Priority::realtime(80);
    own_process::run_realtime(|| {
        Stage::with_each_waker(|stage| {
            let lock = shared(AsyncPiRwLock::new(()));
            // The test drops the guards. Readers that fell in the middle of a poll would each use up a spare
            // thread, and the pool would be warm only once they had all happened to do so together.
            let (hand_over, mut guards) = channel(12);
            let mut readers = [(); 12].map(|()| {
                let hand_over = hand_over.clone();
                stage.actor(Priority::normal(1), async move |mut cues| {
                    loop {
                        cues.next().await;
                        hand_over.try_send(lock.read().await).unwrap();
                    }
                })
            });
            let mut writer = stage.actor(HIGH, async move |mut cues| {
                loop {
                    cues.next().await;
                    drop(lock.write().await);
                }
            });
            let round = || {
                readers.iter_mut().for_each(Actor::step);
                writer.cue();
                readers.iter().for_each(|reader| reader.reaches(HIGH));
                while guards.try_recv().is_ok() {}
                writer.arrives();
            };
            counter::once_warm(round).assert_none();
        });
    });
}
