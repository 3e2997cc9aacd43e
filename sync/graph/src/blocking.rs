//! Runs a future on the calling thread, which sleeps between polls.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use crate::agent::Agent;
use crate::agent::current::{self, Mode};
use crate::graph;
use crate::thread::Thread;

/// A thread in a call that blocks. It acts for the blocking task that it runs, or else for itself.
#[derive(Debug)]
pub struct Blocker<'a> {
    agent: &'a Agent,
    thread: &'static Thread,
    waker: Waker,
}

impl Blocker<'_> {
    /// Runs `body` with the calling thread's blocker.
    ///
    /// # Panics
    ///
    /// If the thread is polling a future. The message names `call`.
    #[track_caller]
    pub fn enter<R>(call: &str, body: impl FnOnce(&Blocker<'_>) -> R) -> R {
        assert!(
            matches!(current::mode(), Mode::Outside | Mode::Blocking),
            "`{call}` was called inside a task or `block_on`, where blocking would stall other futures. Use \
             `.await`, or move the call into `spawn_blocking`."
        );
        let thread = Thread::current();
        current::with_agent(|agent| {
            body(&Blocker {
                agent,
                thread,
                waker: thread.waker(),
            })
        })
    }

    /// The thread. Its parker is what the future's waker unparks.
    pub fn thread(&self) -> &'static async_pi_kernel::Thread {
        self.thread
    }

    /// Polls `future` once.
    pub fn poll<F: Future>(&self, future: Pin<&mut F>) -> Poll<F::Output> {
        current::poll_as(self.agent, &self.waker, || {
            future.poll(&mut Context::from_waker(&self.waker))
        })
    }

    /// Stops waiting for whatever futures were polled here and live on.
    pub fn disown_waits(&self) {
        if self.agent.node().is_some() {
            graph::in_batches(|graph| graph.disown_waits(self.agent));
        }
    }
}

/// Blocks until `future` is ready.
#[track_caller]
pub fn wait<F: Future>(call: &str, future: F) -> F::Output {
    wait_until(call, future, || None).expect("there is no deadline")
}

/// Blocks until `future` is ready or the deadline passes, which is asked for only if there is a wait.
#[track_caller]
pub fn wait_until<F: Future>(
    call: &str,
    future: F,
    deadline: impl FnOnce() -> Option<Instant>,
) -> Option<F::Output> {
    Blocker::enter(call, |blocker| {
        let mut future = pin!(future);
        if let Poll::Ready(output) = blocker.poll(future.as_mut()) {
            return Some(output);
        }
        let deadline = deadline();
        while deadline.is_none_or(|deadline| Instant::now() < deadline) {
            blocker.thread.parker().park(deadline);
            if let Poll::Ready(output) = blocker.poll(future.as_mut()) {
                return Some(output);
            }
        }
        None
    })
}
