//! A real-time receiver on the CPU of an ordinary sender.
//!
//! A tokio channel answers a half-finished send by waking the receiver again at once. A `SCHED_FIFO`
//! thread that just polled again would keep the sender from ever finishing.

use std::time::Duration;

use async_pi::{Priority, Runtime, time};
use async_pi_tests::background::finishes;
use async_pi_tests::threads::Watched;
use async_pi_tests::{kernel, realtime};
use futures::FutureExt;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

const LEVEL: u8 = 80;
const ROUNDS: usize = 1500;
/// The kernel rescues a starved sender within a second, so that the end of the test proves nothing.
const STUCK: Duration = Duration::from_millis(100);

/// Preempts the sender at a different instruction in each round.
async fn receive(mut receiver: UnboundedReceiver<u64>) {
    let mut expected = 0..;
    for round in 0..ROUNDS {
        time::sleep(Duration::from_micros(100)).await;
        while let Some(value) = receiver.recv().now_or_never() {
            assert_eq!(value, expected.next());
        }
        let before = kernel::cpu_time();
        assert_eq!(receiver.recv().await, expected.next());
        let used = kernel::cpu_time() - before;
        assert!(used < STUCK, "round {round} polled for {used:?}");
    }
}

fn against_a_sender_flat_out(receive: fn(&Runtime, UnboundedReceiver<u64>)) {
    let Some(_turn) = realtime::turn() else {
        return;
    };
    let cpu = kernel::cpus(kernel::tid())[0];
    let runtime = Runtime::builder().cpus([cpu]).build().unwrap();
    let (sender, receiver) = unbounded_channel();
    let sending = Watched::spawn(0, move || {
        kernel::pin_to(cpu);
        (0..)
            .take_while(|&value| sender.send(value).is_ok())
            .count()
    });
    finishes(move || {
        kernel::pin_to(cpu);
        receive(&runtime, receiver);
    });
    assert!(sending.join() >= ROUNDS);
}

#[test]
fn a_realtime_task_lets_the_sender_finish_its_sends() {
    against_a_sender_flat_out(|runtime, receiver| {
        let task = runtime.spawn(Priority::realtime(LEVEL), receive(receiver));
        runtime.block_on(task).unwrap();
    });
}

#[test]
fn a_realtime_block_on_lets_the_sender_finish_its_sends() {
    against_a_sender_flat_out(|runtime, receiver| {
        kernel::set_level(LEVEL);
        runtime.block_on(receive(receiver));
    });
}
