//! Closures that block. Each has a thread to itself, at its own level, up to a limit.

use std::io;
use std::sync::Arc;

use async_pi_sync::__private::{Lock, Thread};

use super::Scheduler;
use super::pool::Job;
use super::ready_queue::ReadyQueue;
use crate::Priority;
use crate::task::{Claim, Task};

pub struct BlockingQueue {
    state: Lock<State>,
    limit: usize,
}

struct State {
    /// Those beyond the limit.
    queue: ReadyQueue,
    threads: usize,
}

impl BlockingQueue {
    pub fn new(limit: usize) -> Self {
        Self {
            state: Lock::new(State {
                queue: ReadyQueue::new(Priority::MIN..=Priority::MAX),
                threads: 0,
            }),
            limit,
        }
    }

    pub fn with_queue<R>(&self, change: impl FnOnce(&mut ReadyQueue) -> R) -> R {
        change(&mut self.state.lock().queue)
    }

    /// Counts one more thread, or else has `queue` put the task behind those that are running.
    pub fn admit(&self, queue: impl FnOnce(&mut ReadyQueue)) -> bool {
        let mut state = self.state.lock();
        let admitted = state.threads < self.limit;
        if admitted {
            state.threads += 1;
        } else {
            queue(&mut state.queue);
        }
        admitted
    }

    /// The next task for a thread that was admitted. `None` counts the thread out.
    fn next(&self, thread: &'static Thread) -> Option<Claim> {
        loop {
            let mut state = self.state.lock();
            let Some((task, turn)) = state.queue.pop() else {
                state.threads -= 1;
                return None;
            };
            drop(state);
            if let Some(claim) = task.claim(turn, thread, None) {
                return Some(claim);
            }
        }
    }
}

impl Scheduler {
    /// Finds a thread for a blocking task that was admitted.
    pub fn start_blocking(self: &Arc<Self>, task: &Arc<Task>) -> io::Result<()> {
        let member = self
            .hire()
            .inspect_err(|_| self.blocking.state.lock().threads -= 1)?;
        match task
            .claim_unqueued(member.thread)
            .or_else(|| self.blocking.next(member.thread))
        {
            Some(claim) => member.order(Job::Blocking(claim), &self.pool.settings.cpus),
            None => self.dismiss(&member),
        }
        Ok(())
    }

    pub(super) fn run_blocking(&self, first: Claim, thread: &'static Thread) {
        first.poll();
        while let Some(claim) = self.blocking.next(thread) {
            Thread::finish_lowering();
            claim.poll();
        }
    }
}
