//! Puts the steps of a test in order, and records the order in which they happened.

use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

/// How long a test waits for something that has to happen.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// Blocks until `condition` holds.
///
/// # Panics
///
/// If that takes longer than [`PATIENCE`].
#[track_caller]
pub fn until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        thread::sleep(Duration::from_micros(100));
    }
}

/// Holds tasks and threads back until it is opened. It lends no priority.
#[derive(Clone, Debug, Default)]
pub struct Gate(Arc<Mutex<GateState>>);

#[derive(Debug, Default)]
struct GateState {
    open: bool,
    arrivals: usize,
    wakers: Vec<Waker>,
}

impl Gate {
    /// Lets everyone through, from now on.
    pub fn open(&self) {
        let mut state = self.0.lock().unwrap();
        state.open = true;
        let wakers = std::mem::take(&mut state.wakers);
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
    }

    /// Awaits the opening.
    pub async fn pass(&self) {
        self.0.lock().unwrap().arrivals += 1;
        poll_fn(|cx| {
            let mut state = self.0.lock().unwrap();
            if state.open {
                return Poll::Ready(());
            }
            state.wakers.push(cx.waker().clone());
            Poll::Pending
        })
        .await;
    }

    /// Blocks until the opening. In a task, that keeps it in the middle of a poll.
    #[track_caller]
    pub fn block(&self) {
        self.0.lock().unwrap().arrivals += 1;
        until("the gate opens", || self.0.lock().unwrap().open);
    }

    /// Blocks until `count` have come to the gate.
    #[track_caller]
    pub fn reached_by(&self, count: usize) {
        until("the gate is reached", || {
            self.0.lock().unwrap().arrivals >= count
        });
    }
}

/// Events, in the order in which they happened.
#[derive(Debug)]
pub struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T> Log<T> {
    /// Records an event.
    pub fn push(&self, event: T) {
        self.0.lock().unwrap().push(event);
    }

    /// The events so far.
    pub fn events(&self) -> Vec<T>
    where
        T: Clone,
    {
        self.0.lock().unwrap().clone()
    }
}

impl<T> Default for Log<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for Log<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
