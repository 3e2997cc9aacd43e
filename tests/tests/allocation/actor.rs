//! Long-lived tasks that a test moves along step by step, since spawning allocates.

use std::thread;
use std::time::Duration;

use async_pi::sync::{Receiver, Sender, TryRecvError, channel};
use async_pi::{JoinHandle, Priority, Runtime};
use async_pi_tests::order::until;
use futures::StreamExt;
use futures::stream::FuturesUnordered;

/// A runtime, and the kind of waker that its actors get.
pub struct Stage {
    pub runtime: Runtime,
    in_combinator: bool,
}

impl Stage {
    pub fn plain() -> Self {
        Self {
            runtime: Runtime::builder().workers(2).build().unwrap(),
            in_combinator: false,
        }
    }

    /// Plays `scene` with the tasks' own wakers, and again with those of a `FuturesUnordered`.
    pub fn with_each_waker(scene: impl Fn(&Self)) {
        for in_combinator in [false, true] {
            println!("inside a combinator: {in_combinator}");
            scene(&Self {
                in_combinator,
                ..Self::plain()
            });
        }
    }

    /// Spawns `script`, and waits until it asks for its first cue.
    pub fn actor<F>(&self, priority: Priority, script: impl FnOnce(Cues) -> F) -> Actor
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let ((cue, cues), (arrive, arrivals)) = (channel(1), channel(1));
        let script = script(Cues { cues, arrive });
        let task = match self.in_combinator {
            true => self
                .runtime
                .spawn(priority, FuturesUnordered::from_iter([script]).collect()),
            false => self.runtime.spawn(priority, script),
        };
        let mut actor = Actor {
            task,
            cue,
            arrivals,
        };
        actor.arrives();
        actor
    }
}

/// The test's side.
pub struct Actor {
    task: JoinHandle<()>,
    cue: Sender<()>,
    arrivals: Receiver<()>,
}

impl Actor {
    pub fn cue(&self) {
        self.cue.try_send(()).unwrap();
    }

    /// Waits until it asks for its next cue.
    pub fn arrives(&mut self) {
        self.arrivals.blocking_recv().expect("the actor lives");
    }

    pub fn step(&mut self) {
        self.cue();
        self.arrives();
    }

    #[track_caller]
    pub fn reaches(&self, priority: Priority) {
        until("the actor has the priority", || {
            self.task.priority() == priority
        });
    }
}

/// The task's side.
pub struct Cues {
    cues: Receiver<()>,
    arrive: Sender<()>,
}

impl Cues {
    /// Awaits the next cue. When the test is over, none comes.
    pub async fn next(&mut self) {
        self.arrive.try_send(()).unwrap();
        if self.cues.recv().await.is_none() {
            std::future::pending().await
        }
    }

    /// Waits for the next cue in the middle of a poll.
    pub fn next_mid_poll(&mut self) {
        self.arrive.try_send(()).unwrap();
        while self.cues.try_recv() == Err(TryRecvError::Empty) {
            thread::sleep(Duration::from_micros(100));
        }
    }
}

/// Lets every actor borrow `value`. The process ends with the test.
pub fn shared<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}
