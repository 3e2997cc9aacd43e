//! Every way of sending at once, from many threads.

use std::task::Poll;
use std::thread;
use std::time::Duration;

use async_pi::sync::{Receiver, Sender, TrySendError, channel};
use async_pi::{Priority, Runtime, task};
use async_pi_tests::background::finishes;
use async_pi_tests::threads::Watched;
use futures::executor::block_on;
use futures::stream::FuturesUnordered;
use futures::{StreamExt, poll};

/// Which sender it is from, and how many that one sent before.
type Value = (usize, u32);

#[derive(Clone, Copy)]
enum Way {
    Task,
    CancellingTask,
    TaskInCombinator,
    OtherExecutor,
    Blocking,
    Trying,
}

const WAYS: [Way; 6] = [
    Way::Task,
    Way::CancellingTask,
    Way::TaskInCombinator,
    Way::OtherExecutor,
    Way::Blocking,
    Way::Trying,
];
const SENDERS: usize = 2 * WAYS.len();

/// Returns false if the channel is closed.
async fn send(way: Way, sender: &Sender<Value>, value: Value) -> bool {
    match way {
        Way::CancellingTask => {
            let mut first_try = Box::pin(sender.send(value));
            if let Poll::Ready(sent) = poll!(&mut first_try) {
                return sent.is_ok();
            }
            // Room may be promised to it meanwhile.
            task::yield_now().await;
            drop(first_try);
            sender.send(value).await.is_ok()
        }
        Way::TaskInCombinator => {
            let mut sends = FuturesUnordered::from_iter([sender.send(value)]);
            sends.next().await == Some(Ok(()))
        }
        Way::Task | Way::OtherExecutor => sender.send(value).await.is_ok(),
        Way::Blocking => sender.blocking_send(value).is_ok(),
        Way::Trying => loop {
            match sender.try_send(value) {
                Err(TrySendError::Full(_)) => thread::sleep(Duration::from_micros(10)),
                sent => break sent.is_ok(),
            }
        },
    }
}

/// Starts the senders. Each ends with the number of values that the channel took from it.
fn start_senders(runtime: &Runtime, sender: Sender<Value>, each: u32) -> [Watched<u32>; SENDERS] {
    std::array::from_fn(|index| {
        let (way, sender) = (WAYS[index % WAYS.len()], sender.clone());
        let sending = async move {
            let mut sent = 0;
            while sent < each && send(way, &sender, (index, sent)).await {
                sent += 1;
            }
            sent
        };
        match way {
            Way::Task | Way::CancellingTask | Way::TaskInCombinator => {
                let task = runtime.spawn(Priority::normal((index / WAYS.len()) as u8), sending);
                Watched::spawn(0, || block_on(task).unwrap())
            }
            Way::OtherExecutor | Way::Blocking | Way::Trying => {
                Watched::spawn(0, || block_on(sending))
            }
        }
    })
}

/// Counts each sender's values, which must come without a gap. Closes after `limit` in all.
async fn count(mut receiver: Receiver<Value>, limit: u32) -> [u32; SENDERS] {
    let mut counts = [0; SENDERS];
    while let Some((index, number)) = receiver.recv().await {
        assert_eq!(number, counts[index], "sender {index} is out of order");
        assert!(receiver.len() <= receiver.max_capacity());
        counts[index] += 1;
        if counts.iter().sum::<u32>() == limit {
            receiver.close();
        }
    }
    counts
}

/// How many values each sender sent, and how many came from it.
fn exchange(capacity: usize, each: u32, limit: u32) -> ([u32; SENDERS], [u32; SENDERS]) {
    let runtime = Runtime::builder().workers(4).build().unwrap();
    let (sender, receiver) = channel(capacity);
    let senders = start_senders(&runtime, sender, each);
    let counting = runtime.spawn(Priority::normal(1), count(receiver, limit));
    let received = finishes(|| block_on(counting).unwrap());
    (senders.map(Watched::join), received)
}

#[test]
fn many_senders_lose_repeat_and_reorder_nothing() {
    const EACH: u32 = 1000;
    for capacity in [1, 3, 64] {
        let (sent, received) = exchange(capacity, EACH, u32::MAX);
        assert_eq!((sent, received), ([EACH; SENDERS], [EACH; SENDERS]));
    }
}

#[test]
fn a_close_amid_senders_delivers_exactly_what_they_were_told_was_sent() {
    for limit in (1..300).step_by(15) {
        let (sent, received) = exchange(2, u32::MAX, limit);
        assert_eq!(sent, received);
        assert!(received.iter().sum::<u32>() >= limit);
    }
}
