//! Once warm, waiting and waking allocate nothing. Waits for mutexes are under `boosts`.

use std::io::{Read, Write};
use std::thread;
use std::time::Duration;

use async_pi::io::Async;
use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex, PiCondvar, PiMutex, channel};
use async_pi::{Priority, task, time};
use async_pi_tests::order::until;
use async_pi_tests::own_process;
use futures::AsyncReadExt;

use crate::actor::{Actor, Stage, shared};
use crate::counter::{self, ROUNDS};

/// Without rights the last runs on an ordinary thread, but still in a lane of its own.
pub const PRIORITIES: [Priority; 3] = [
    Priority::normal(1),
    Priority::normal(2),
    Priority::realtime(10),
];
const SHORT: Duration = Duration::from_micros(200);
const LONG: Duration = Duration::from_secs(3600);

pub fn in_own_process(scene: fn(&Stage)) {
    own_process::run(|| Stage::with_each_waker(scene));
}

/// Watches rounds in which all the actors take a step, while the test does `meanwhile`.
pub fn assert_steps_allocate_nothing(actors: &mut [Actor], mut meanwhile: impl FnMut()) {
    let round = || {
        actors.iter().for_each(Actor::cue);
        meanwhile();
        actors.iter_mut().for_each(Actor::arrives);
    };
    counter::once_warm(round).assert_none();
}

#[test]
fn a_mutex_passed_around_allocates_nothing() {
    in_own_process(|stage| {
        let mutex = shared(AsyncPiMutex::new(0));
        let mut actors = PRIORITIES.map(|priority| {
            stage.actor(priority, async move |mut cues| {
                loop {
                    cues.next().await;
                    let mut count = mutex.lock().await;
                    task::yield_now().await;
                    *count += 1;
                }
            })
        });
        assert_steps_allocate_nothing(&mut actors, || *mutex.blocking_lock() += 1);
        assert_eq!(*mutex.blocking_lock(), 4 * 2 * ROUNDS);
    });
}

#[test]
fn the_condvar_allocates_nothing() {
    in_own_process(|stage| {
        let (waiting, condvar) = shared((AsyncPiMutex::new(0), AsyncPiCondvar::new()));
        let mut actors = PRIORITIES.map(|priority| {
            stage.actor(priority, async move |mut cues| {
                loop {
                    cues.next().await;
                    let (mut guard, expired) = {
                        let unheard = AsyncPiCondvar::new();
                        unheard
                            .wait_or(waiting.lock().await, time::sleep(SHORT))
                            .await
                    };
                    assert!(expired.is_some());
                    *guard += 1;
                    *condvar.wait(guard).await -= 1;
                }
            })
        });
        assert_steps_allocate_nothing(&mut actors, || {
            until("all wait", || *waiting.blocking_lock() == PRIORITIES.len());
            assert!(condvar.notify_one());
            assert_eq!(condvar.notify_all(), PRIORITIES.len() - 1);
        });
    });
}

#[test]
fn the_thread_locks_allocate_nothing() {
    own_process::run(|| {
        let (count, changed) = shared((PiMutex::new(0_usize), PiCondvar::new()));
        let take_turn = |parity| {
            let mut count = changed.wait_while(count.lock(), |count| *count % 2 != parity);
            *count += 1;
            changed.notify_one();
        };
        thread::spawn(move || {
            loop {
                take_turn(1);
            }
        });
        counter::once_warm(|| take_turn(0)).assert_none();
    });
}

#[test]
fn a_channel_with_waiting_senders_allocates_nothing() {
    in_own_process(|stage| {
        let (sender, mut receiver) = channel(1);
        let sender = shared(sender);
        let mut actors = PRIORITIES.map(|priority| {
            stage.actor(priority, async move |mut cues| {
                loop {
                    cues.next().await;
                    for _ in 0..3 {
                        sender.send([0.0_f32; 64]).await.unwrap();
                    }
                }
            })
        });
        assert_steps_allocate_nothing(&mut actors, || {
            for _ in 0..3 * PRIORITIES.len() {
                receiver.blocking_recv().unwrap();
            }
        });
    });
}

async fn use_timers(ticks: &mut time::Interval) {
    ticks.reset();
    ticks.tick().await;
    time::timeout(LONG, time::sleep(SHORT)).await.unwrap();
    time::timeout(SHORT, time::sleep(LONG)).await.unwrap_err();
}

#[test]
fn timers_allocate_nothing() {
    in_own_process(|stage| {
        let mut actors = PRIORITIES.map(|priority| {
            stage.actor(priority, async |mut cues| {
                let mut ticks = time::interval(SHORT);
                loop {
                    cues.next().await;
                    use_timers(&mut ticks).await;
                }
            })
        });
        let mut ticks = time::interval(SHORT);
        assert_steps_allocate_nothing(&mut actors, || {
            stage.runtime.block_on(use_timers(&mut ticks))
        });
    });
}

/// Reads two bytes, one in each of the two ways. Both have to wait, since `ask` follows the first poll.
async fn read_twice(pipe: &mut Async<std::io::PipeReader>, mut ask: impl FnMut()) {
    let byte = &mut [0];
    let read = pipe.read_with(|mut pipe| pipe.read_exact(byte));
    futures::join!(read, async { ask() }).0.unwrap();
    futures::join!(pipe.read_exact(byte), async { ask() })
        .0
        .unwrap();
}

#[test]
fn waiting_for_a_descriptor_allocates_nothing() {
    in_own_process(|stage| {
        let pipe = || {
            let (reader, mut writer) = std::io::pipe().unwrap();
            (Async::new(reader).unwrap(), move || {
                writer.write_all(&[1]).unwrap()
            })
        };
        let mut actors = PRIORITIES.map(|priority| {
            let (mut reader, mut write) = pipe();
            stage.actor(priority, async move |mut cues| {
                loop {
                    cues.next().await;
                    read_twice(&mut reader, &mut write).await;
                }
            })
        });
        let (mut reader, mut write) = pipe();
        assert_steps_allocate_nothing(&mut actors, || {
            stage.runtime.block_on(read_twice(&mut reader, &mut write));
        });
    });
}
