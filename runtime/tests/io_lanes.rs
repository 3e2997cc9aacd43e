//! Who watches a descriptor: several waiters, several lanes, boosts, and threads in `block_on`.

mod io_support;

use std::future::poll_fn;
use std::io::{PipeReader, Read, Write};
use std::pin::pin;
use std::sync::Arc;
use std::thread;

use async_pi::io::Async;
use async_pi::net::UnixStream;
use async_pi::sync::AsyncPiMutex;
use async_pi::{Runtime, task};
use futures::stream::FuturesUnordered;
use futures::{AsyncWriteExt, StreamExt};
use io_support::*;

/// Reads in the way that any number of tasks may use at once.
async fn take_byte(reader: Arc<Async<PipeReader>>) -> u8 {
    let mut byte = [0];
    reader
        .read_with(|mut pipe| pipe.read_exact(&mut byte))
        .await
        .unwrap();
    byte[0]
}

fn shared_pipe() -> (Arc<Async<PipeReader>>, std::io::PipeWriter) {
    let (reader, writer) = pipe();
    (Arc::new(reader), writer)
}

/// Keeps both normal workers inside a poll until the result is dropped.
fn stall_normal_lane(rt: &Runtime) -> impl Sized + use<> {
    [(); 2].map(|()| {
        let (mut gate, key) = std::io::pipe().unwrap();
        let (mut entered, mut signal) = std::io::pipe().unwrap();
        rt.spawn(LOW, async move {
            signal.write_all(&[0]).unwrap();
            gate.read(&mut [0]).unwrap()
        });
        entered.read_exact(&mut [0]).unwrap();
        key
    })
}

#[test]
fn one_event_reaches_every_waiter_in_every_lane() {
    let rt = runtime();
    let (reader, mut writer) = shared_pipe();
    let priorities = LANES.repeat(3);
    let waiters = Vec::from_iter(
        priorities
            .iter()
            .map(|&priority| spawn_waiting(&rt, priority, take_byte(reader.clone()))),
    );
    let sent = Vec::from_iter(0..waiters.len() as u8);
    writer.write_all(&sent).unwrap();
    let mut received = Vec::from_iter(waiters.into_iter().map(|waiter| join(&rt, waiter)));
    received.sort();
    assert_eq!(received, sent);
}

#[test]
fn waiters_that_lose_a_race_for_the_data_go_on_waiting() {
    let rt = runtime();
    let (reader, mut writer) = shared_pipe();
    let mut waiters = FuturesUnordered::from_iter(
        LANES.map(|priority| spawn_waiting(&rt, priority, take_byte(reader.clone()))),
    );
    for byte in 0..3 {
        writer.write_all(&[byte]).unwrap();
        assert_eq!(run(&rt, waiters.next()).unwrap().unwrap(), byte);
    }
}

#[test]
fn cancelling_one_waiter_leaves_the_others_waiting() {
    let rt = runtime();
    for cancelled in 0..3 {
        let (reader, mut writer) = shared_pipe();
        let mut waiters = Vec::from(
            [LOW; 3].map(|priority| spawn_waiting(&rt, priority, take_byte(reader.clone()))),
        );
        let cancelled = waiters.remove(cancelled);
        cancelled.abort();
        run(&rt, cancelled).unwrap_err();
        writer.write_all(&[1, 2]).unwrap();
        assert_eq!(
            waiters
                .into_iter()
                .map(|waiter| join(&rt, waiter))
                .sum::<u8>(),
            3
        );
    }
}

#[test]
fn more_descriptors_than_one_look_fetches_are_all_served() {
    let rt = runtime();
    let (tasks, writers): (Vec<_>, Vec<_>) = (0..200)
        .map(|_| pipe())
        .map(|(reader, writer)| (spawn_waiting(&rt, LOW, read_byte(reader)), writer))
        .unzip();
    let stall = stall_normal_lane(&rt);
    for (byte, mut writer) in (0..).zip(&writers) {
        writer.write_all(&[byte]).unwrap();
    }
    drop(stall);
    for (byte, task) in (0..).zip(tasks) {
        assert_eq!(join(&rt, task).unwrap(), byte);
    }
}

#[test]
fn a_realtime_task_and_block_on_are_served_while_the_normal_lane_is_stuck() {
    let rt = runtime();
    let _stall = stall_normal_lane(&rt);
    let ((first, mut to_task), (second, mut to_thread)) = (pipe(), pipe());
    spawn_waiting(&rt, HIGH, async move {
        to_thread.write_all(&[read_byte(first).await?])
    });
    run(&rt, async {
        let mut read = pin!(read_byte(second));
        start_waiting(read.as_mut()).await;
        to_task.write_all(&[6]).unwrap();
        assert_eq!(read.await.unwrap(), 6);
    });
}

#[test]
fn a_boosted_owners_descriptor_follows_it_out_of_a_stuck_lane() {
    for behind_a_combinator in [false, true] {
        let rt = runtime();
        let (reader, mut writer) = pipe();
        let mutex = Arc::new(AsyncPiMutex::new(0));
        let owned = Arc::clone(&mutex);
        spawn_waiting(&rt, LOW, async move {
            let mut guard = owned.lock().await;
            let read = read_byte(reader);
            *guard = match behind_a_combinator {
                true => FuturesUnordered::from_iter([read])
                    .next()
                    .await
                    .unwrap()
                    .unwrap(),
                false => read.await.unwrap(),
            };
        });
        let _stall = stall_normal_lane(&rt);
        let waiter = spawn_waiting(&rt, HIGH, async move { *mutex.lock().await });
        // The lane has one worker, so the owner has been polled there, in vain, once this has run.
        join(&rt, rt.spawn(HIGH, task::yield_now()));
        writer.write_all(&[8]).unwrap();
        assert_eq!(join(&rt, waiter), 8);
    }
}

#[test]
fn a_lane_that_never_sleeps_still_serves_its_descriptors() {
    let rt = Runtime::builder().workers(1).build().unwrap();
    let (reader, mut writer) = pipe();
    let reading = spawn_waiting(&rt, LOW, read_byte(reader));
    spawn_waiting(&rt, LOW, async {
        loop {
            task::yield_now().await;
        }
    });
    writer.write_all(&[2]).unwrap();
    assert_eq!(join(&rt, reading).unwrap(), 2);
}

#[test]
fn a_block_on_that_never_sleeps_still_serves_its_descriptors() {
    let (reader, mut writer) = pipe();
    run(&runtime(), async {
        // Behind this the read is polled only when its own waker is called.
        let mut reads = FuturesUnordered::from_iter([read_byte(reader)]);
        start_waiting(pin!(reads.next())).await;
        writer.write_all(&[2]).unwrap();
        let restless = poll_fn(|cx| {
            cx.waker().wake_by_ref();
            reads.poll_next_unpin(cx)
        });
        assert_eq!(restless.await.unwrap().unwrap(), 2);
    });
}

#[test]
fn a_wait_begun_in_block_on_can_end_in_a_task() {
    let rt = runtime();
    let (reader, mut writer) = shared_pipe();
    let mut read = Box::pin(take_byte(reader));
    run(&rt, start_waiting(pin!(&mut read)));
    let task = spawn_waiting(&rt, MIDDLE, read);
    writer.write_all(&[5]).unwrap();
    assert_eq!(join(&rt, task), 5);
}

/// Each round trip races an event against the start of a wait, and against a change of lane.
#[test]
fn no_event_is_lost_while_a_task_is_moved_between_lanes() {
    let rt = runtime();
    let (mut near, far) = UnixStream::pair().unwrap();
    let echo = rt.spawn(LOW, async move { futures::io::copy(&far, &mut &far).await });
    thread::scope(|scope| {
        let talker = scope.spawn(|| {
            run(&rt, async {
                for byte in (0..=255).cycle().take(5000) {
                    near.write_all(&[byte]).await.unwrap();
                    assert_eq!(read_byte(&near).await.unwrap(), byte);
                }
                near.close().await.unwrap();
            });
        });
        for priority in LANES
            .into_iter()
            .cycle()
            .take_while(|_| !talker.is_finished())
        {
            echo.set_priority(priority);
            thread::yield_now();
        }
    });
    assert_eq!(join(&rt, echo).unwrap(), 5000);
}
