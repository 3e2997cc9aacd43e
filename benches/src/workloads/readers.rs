//! Many readers of one lock, and a writer that lends to them all.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, ensure};
use async_pi::sync::AsyncPiRwLock;
use async_pi::{JoinHandle, Priority};
use tokio::sync::Semaphore;

use super::Lap;
use super::latch::Latch;
use crate::runtimes::{AsyncPi, Runtime};

const BASE: Priority = Priority::normal(1);
const BOOSTS: usize = 5;

/// Boosts `readers` and lowers them again. An operation is that for one reader, once.
pub fn boost_and_lower(runtime: &AsyncPi, readers: usize) -> Result<Lap> {
    let crowd = Readers::gather(runtime, readers);
    let lap = crowd.boost_and_lower(Priority::normal(50));
    crowd.disperse(runtime).and(lap)
}

/// Tasks that sleep with a read guard, and a writer that waits for them.
pub(super) struct Readers {
    readers: Vec<JoinHandle<()>>,
    writer: JoinHandle<()>,
    /// They let go when this is closed.
    gate: Arc<Semaphore>,
}

impl Readers {
    pub(super) fn gather(runtime: &AsyncPi, count: usize) -> Self {
        let (lock, gate) = (
            Arc::new(AsyncPiRwLock::new(())),
            Arc::new(Semaphore::new(0)),
        );
        let (reading, queued) = (Latch::new(count), Latch::new(1));
        let reader = |_| {
            let (lock, gate, reading) =
                (Arc::clone(&lock), Arc::clone(&gate), Arc::clone(&reading));
            runtime.spawn_from_outside(BASE, async move {
                let _guard = lock.read().await;
                drop(reading.arrive_waiting(gate.acquire()).await);
            })
        };
        let readers = (0..count).map(reader).collect();
        runtime.block_on(reading.wait());
        let arrival = Arc::clone(&queued);
        let write = async move { drop(arrival.arrive_waiting(lock.write()).await) };
        let writer = runtime.spawn_from_outside(BASE, write);
        runtime.block_on(queued.wait());
        Self {
            readers,
            writer,
            gate,
        }
    }

    pub(super) fn boost_and_lower(&self, boost: Priority) -> Result<Lap> {
        let (start, mut followed) = (Instant::now(), 0);
        for wanted in [boost, BASE].repeat(BOOSTS) {
            self.writer.set_priority(wanted);
            followed += self
                .readers
                .iter()
                .filter(|reader| reader.priority() == wanted)
                .count();
        }
        ensure!(
            !self.writer.is_finished(),
            "wrong result: the writer passed the readers"
        );
        Lap::checked(start, followed / 2, BOOSTS * self.readers.len())
    }

    pub(super) fn disperse(self, runtime: &AsyncPi) -> Result<()> {
        self.gate.close();
        Ok(runtime.block_on(self.writer)?)
    }
}
