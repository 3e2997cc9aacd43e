//! Tutorial 2: a producer and a consumer share a queue, with a mutex and two condition variables.
//!
//! ```sh
//! cargo run --example producer_consumer
//! ```

use std::collections::VecDeque;
use std::error::Error;

use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex};
use async_pi::{Priority, Runtime, task};

const FRAMES: u32 = 3;
const CAPACITY: usize = 2;

// The constructors are const, so statics will do. An `Arc` works as well.
static QUEUE: AsyncPiMutex<VecDeque<u32>> = AsyncPiMutex::new(VecDeque::new());
static HAS_FRAME: AsyncPiCondvar = AsyncPiCondvar::new();
static HAS_ROOM: AsyncPiCondvar = AsyncPiCondvar::new();

fn main() -> Result<(), Box<dyn Error>> {
    let runtime = Runtime::builder().workers(1).build()?;
    let consumer = runtime.spawn(Priority::normal(9), consume());
    let producer = runtime.spawn(Priority::normal(1), produce());
    runtime.block_on(consumer)?;
    runtime.block_on(producer)?;
    Ok(())
}

async fn consume() {
    for _ in 0..FRAMES {
        // Waiting gives up the mutex, and returns with it held again.
        let queue = QUEUE.lock().await;
        let mut queue = HAS_FRAME.wait_while(queue, |queue| queue.is_empty()).await;
        if let Some(frame) = queue.pop_front() {
            println!("consumer at {}: took frame {frame}\n", task::priority());
        }
        HAS_ROOM.notify_one();
    }
}

async fn produce() {
    for frame in 1..=FRAMES {
        let queue = QUEUE.lock().await;
        let mut queue = HAS_ROOM
            .wait_while(queue, |queue| queue.len() == CAPACITY)
            .await;
        queue.push_back(frame);
        println!("producer at {}: made frame {frame}", task::priority());

        // Notifying moves the consumer from the condvar onto the mutex. It now waits for us,
        // so we inherit its priority, and no task in between can hold it up.
        HAS_FRAME.notify_one();
        println!("producer at {}: notified", task::priority());

        // The boost ends with the guard.
        drop(queue);
        println!("producer at {}: unlocked", task::priority());

        // Normal tasks give way only where they suspend.
        task::yield_now().await;
    }
}
