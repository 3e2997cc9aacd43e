//! Inversions through what pthreads cannot inherit through: an RwLock's readers, and an actor.
//!
//! As in the `inversion` example, all share one CPU. Normal tasks have 100 µs of work left, a task at 50
//! computes for 10 ms, and one at 80 waits for the normal ones. A round's figure is that wait.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, panic, thread};

use anyhow::{Context, Result, ensure};
use async_pi::sync::{AsyncPiRwLock, call};
use async_pi::{Lane, Priority};
use async_pi_examples::inversion::{CONTROLLER, MEDIUM_WORK, WORK_UNDER_LOCK};
use async_pi_examples::scheduling::{self, burn};
use async_pi_examples::tokio_level;
use futures::executor::block_on;
use tokio::sync::{RwLock, mpsc, oneshot};

use super::latch::Latch;

const LOW: Priority = Priority::MIN;
const MEDIUM: Priority = Priority::realtime(50);
const HIGH: Priority = Priority::realtime(80);
const READERS: u32 = 4;
/// For the tasks to fall asleep, and to keep the real-time load well under a whole CPU.
const PAUSE: Duration = Duration::from_millis(4);

/// A scheduler with those three priorities on one CPU.
#[derive(Debug)]
pub enum Stage {
    /// A runtime with a lane for each.
    AsyncPi(async_pi::Runtime),
    /// A runtime for each.
    Tokio(Vec<(Priority, tokio::runtime::Runtime)>),
}

impl Stage {
    /// Starts async-pi.
    pub fn async_pi() -> io::Result<Self> {
        let builder = async_pi::Runtime::builder()
            .workers(1)
            .cpus([scheduling::last_cpu()?]);
        let lanes = [MEDIUM, HIGH].map(|level| Lane::new(level).workers(1));
        lanes
            .into_iter()
            .fold(builder, async_pi::Builder::lane)
            .build()
            .map(Self::AsyncPi)
    }

    /// Starts tokio.
    pub fn tokio() -> io::Result<Self> {
        let cpu = scheduling::last_cpu()?;
        let runtimes =
            [LOW, MEDIUM, HIGH].map(|level| Ok((level, tokio_level::runtime(level, cpu)?)));
        runtimes
            .into_iter()
            .collect::<io::Result<_>>()
            .map(Self::Tokio)
    }

    /// A writer's wait for four readers, which are at an await.
    pub fn through_readers(&self) -> Result<Duration> {
        match self {
            Self::AsyncPi(_) => self.read_and_write(
                Arc::new(AsyncPiRwLock::new(())),
                AsyncPiRwLock::read_owned,
                AsyncPiRwLock::write_owned,
            ),
            Self::Tokio(_) => self.read_and_write(
                Arc::new(RwLock::new(())),
                RwLock::read_owned,
                RwLock::write_owned,
            ),
        }
    }

    /// A client's wait for an idle actor's reply. On tokio that is a channel of oneshots.
    pub fn through_call(&self) -> Result<Duration> {
        if let Self::AsyncPi(_) = self {
            let (caller, mut callee) = call::channel(1);
            let actor = async move {
                while let Some(((), reply)) = callee.recv().await {
                    burn(WORK_UNDER_LOCK);
                    let _ = reply.send(());
                }
            };
            self.spawn_until_waiting(LOW, actor);
            return self.time(Vec::new(), async move { caller.call(()).await.is_ok() });
        }
        let (caller, mut callee) = mpsc::channel::<oneshot::Sender<()>>(1);
        let actor = async move {
            while let Some(reply) = callee.recv().await {
                burn(WORK_UNDER_LOCK);
                let _ = reply.send(());
            }
        };
        self.spawn_until_waiting(LOW, actor);
        let (reply, answer) = oneshot::channel();
        self.time(Vec::new(), async move {
            caller.send(reply).await.is_ok() && answer.await.is_ok()
        })
    }

    fn read_and_write<L, R, W>(
        &self,
        lock: Arc<L>,
        read: fn(Arc<L>) -> R,
        write: fn(Arc<L>) -> W,
    ) -> Result<Duration>
    where
        R: Future<Output: Send> + Send + 'static,
        W: Future + Send + 'static,
    {
        let reader = |_| {
            let (reading, (cue, cued)) = (read(Arc::clone(&lock)), oneshot::channel());
            self.spawn_until_waiting(LOW, async move {
                let _guard = reading.await;
                let _ = cued.await;
                burn(WORK_UNDER_LOCK / READERS);
            });
            cue
        };
        let cues = (0..READERS).map(reader).collect();
        let writing = write(lock);
        self.time(cues, async move {
            drop(writing.await);
            true
        })
    }

    /// Gives all the cues at once, with medium's and high's, and times `high`, which says if it went well.
    fn time(
        &self,
        mut cues: Vec<oneshot::Sender<()>>,
        high: impl Future<Output = bool> + Send + 'static,
    ) -> Result<Duration> {
        let medium = self.on_cue(MEDIUM, &mut cues, async { burn(MEDIUM_WORK) });
        let high = self.on_cue(HIGH, &mut cues, async { (high.await, Instant::now()) });
        let control = move || {
            scheduling::pin_to(scheduling::last_cpu()?)?;
            scheduling::set_priority(CONTROLLER)?;
            thread::sleep(PAUSE);
            let start = Instant::now();
            drop(cues);
            block_on(medium).context("medium ended early")?;
            let (went_well, end) = block_on(high).context("high ended early")?;
            ensure!(went_well, "wrong result: high got no answer");
            let waited = end - start;
            ensure!(
                waited >= WORK_UNDER_LOCK,
                "wrong result: high did not wait for the work"
            );
            Ok(waited)
        };
        thread::spawn(control)
            .join()
            .unwrap_or_else(|payload| panic::resume_unwind(payload))
    }

    /// Spawns `part` to begin when a new one of `cues` is dropped.
    fn on_cue<T: Send + 'static>(
        &self,
        priority: Priority,
        cues: &mut Vec<oneshot::Sender<()>>,
        part: impl Future<Output = T> + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let ((cue, cued), (report, outcome)) = (oneshot::channel(), oneshot::channel());
        cues.push(cue);
        self.spawn_until_waiting(priority, async move {
            let _ = cued.await;
            let _ = report.send(part.await);
        });
        outcome
    }

    /// Returns after the task's first poll.
    fn spawn_until_waiting(
        &self,
        priority: Priority,
        task: impl Future<Output = ()> + Send + 'static,
    ) {
        let polled = Latch::new(1);
        let arrival = Arc::clone(&polled);
        let task = async move { arrival.arrive_waiting(task).await };
        match self {
            Self::AsyncPi(runtime) => drop(runtime.spawn(priority, task)),
            Self::Tokio(runtimes) => {
                let found = runtimes.iter().find(|(level, _)| *level == priority);
                drop(found.expect("each priority has one").1.spawn(task));
            }
        }
        block_on(polled.wait());
    }
}
