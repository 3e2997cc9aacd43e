//! Runs a future on the calling thread, which sleeps between polls.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use async_pi_kernel::Thread;

use crate::current::poll_as;
use crate::graph::current::{self, Mode};
use crate::graph::{Agent, ThreadAgent};

/// A thread in a call that blocks. It acts for the blocking task that it runs, or else for itself.
#[derive(Debug)]
pub struct Blocker {
    agent: &'static Agent,
    thread: &'static Thread,
    waker: Waker,
}

impl Blocker {
    /// Runs `body` with the calling thread's blocker.
    ///
    /// # Panics
    ///
    /// If the thread is polling a future. The message names `call`.
    #[track_caller]
    pub fn enter<R>(call: &str, body: impl FnOnce(&Self) -> R) -> R {
        assert!(
            matches!(current::mode(), Mode::Outside | Mode::Blocking),
            "Cannot block the current thread from within a runtime: `{call}` was called inside a task or \
             `block_on`, where blocking would stall other futures. Use \
             `.await`, or move the call into `spawn_blocking`."
        );
        let thread = ThreadAgent::current().thread();
        thread.tidy_up();
        body(&Self {
            agent: current::agent_or_thread(),
            thread,
            waker: thread.waker(),
        })
    }

    /// The thread. Its parker is what the future's waker unparks.
    pub fn thread(&self) -> &'static Thread {
        self.thread
    }

    /// Polls `future` once.
    pub fn poll<F: Future>(&self, future: Pin<&mut F>) -> Poll<F::Output> {
        poll_as(self.agent, &self.waker, || {
            future.poll(&mut Context::from_waker(&self.waker))
        })
    }

    /// Stops waiting for whatever futures were polled here and live on.
    pub fn disown_waits(&self) {
        self.agent.finish_poll(self.agent.tick());
        if self.agent.is_in_graph() {
            self.agent.disown_waits();
        }
    }

    /// Blocks until `future` is ready. It panics where [`enter`](Self::enter) does.
    #[track_caller]
    pub fn wait<F: Future>(call: &str, future: F) -> F::Output {
        Self::wait_until(call, future, || None).expect("there is no deadline")
    }

    /// Like [`wait`](Self::wait), until the deadline, which is asked for only if there is a wait.
    #[track_caller]
    pub fn wait_until<F: Future>(
        call: &str,
        future: F,
        deadline: impl FnOnce() -> Option<Instant>,
    ) -> Option<F::Output> {
        Self::enter(call, |blocker| {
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
}
