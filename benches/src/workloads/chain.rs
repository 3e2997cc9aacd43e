//! A long chain of tasks, each holding one mutex and waiting for its neighbour's.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, ensure};
use async_pi::Priority;
use async_pi::sync::AsyncPiMutex;
use tokio::sync::oneshot;

use super::Lap;
use super::latch::Latch;
use crate::runtimes::{AsyncPi, Runtime};

const BOOST: Priority = Priority::normal(50);
/// Enough for the walks along the chain to weigh about as much as building it.
const BOOSTS: usize = 10;

/// Builds a chain, sends boosts from its tail to its head and takes them back, and lets it unwind.
/// An operation is one link.
pub fn boost_through(runtime: &AsyncPi, links: usize) -> Result<Lap> {
    let base = runtime.variant().driver_priority();
    runtime.drive(async move {
        let linked = Latch::new(1);
        let (release, released) = oneshot::channel::<()>();
        let mut released = Some(released);
        let mut ahead = None::<Arc<AsyncPiMutex<()>>>;
        let mut tasks = Vec::with_capacity(links);

        let start = Instant::now();
        for _ in 0..links {
            let own = Arc::new(AsyncPiMutex::new(()));
            let (ahead, released) = (ahead.replace(Arc::clone(&own)), released.take());
            let arrival = Arc::clone(&linked);
            tasks.push(async_pi::spawn(base, async move {
                let _held = own.lock().await;
                if let Some(ahead) = ahead {
                    drop(arrival.arrive_waiting(ahead.lock()).await);
                } else if let Some(released) = released {
                    let _ = arrival.arrive_waiting(released).await;
                }
            }));
            linked.wait().await;
        }

        let (head, tail) = (&tasks[0], &tasks[links - 1]);
        for wanted in [BOOST, base].repeat(BOOSTS) {
            tail.set_priority(wanted);
            let found = head.priority();
            ensure!(
                found == wanted,
                "wrong result: the tail of the chain is at {wanted} and its head at {found}"
            );
        }

        drop(release);
        let mut unwound = 0;
        for task in tasks {
            task.await?;
            unwound += 1;
        }
        Lap::checked(start, unwound, links)
    })
}
