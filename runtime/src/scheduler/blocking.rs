//! Closures that block. Each has a thread to itself, at its own level, up to a limit.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_pi_kernel::Thread;
use async_pi_kernel::shim::AtomicU64;

use super::Scheduler;
use super::lane::LaneIndex;
use super::pool_thread::Job;
use super::run_queue::RunQueue;
use super::task::{Runnable, Task};
use crate::Priority;

/// Stands for the lane in the name of the blocking tasks' home.
pub const NO_LANE: LaneIndex = LaneIndex::MAX;

pub struct Blocking {
    /// The home of every blocking task, which has no worker. Those beyond the limit are queued in it.
    home: Box<[RunQueue]>,
    /// Changed only under that run queue's lock, so that the last thread cannot leave a task behind.
    threads: AtomicU64,
    limit: u64,
}

impl Blocking {
    pub fn new(limit: usize) -> Self {
        let home = RunQueue::row(NO_LANE, 1, &(Priority::MIN..=Priority::MAX));
        Self {
            home,
            threads: AtomicU64::new(0),
            limit: limit as u64,
        }
    }

    pub fn home(&self) -> &RunQueue {
        &self.home[0]
    }

    /// Gives `task` to a thread, unless it has been cancelled.
    fn take(&self, task: &Task, thread: &'static Thread) -> Option<Runnable> {
        let mut queue = self.home().lock();
        let task = queue.take(task)?;
        Some(Runnable::new(task, &mut queue, Some(thread), None))
    }

    /// The next task for a thread. `None` counts the thread out.
    fn next(&self, thread: &'static Thread) -> Option<Runnable> {
        let mut queue = self.home().lock();
        let runnable = queue
            .pop()
            .map(|task| Runnable::new(task, &mut queue, Some(thread), None));
        self.threads.fetch_sub(runnable.is_none().into(), Relaxed);
        runnable
    }
}

impl Scheduler {
    /// Finds a thread for a blocking task that is `Idle`, or queues it behind those that are running.
    pub fn start_blocking(self: &Arc<Self>, task: &Task) -> io::Result<()> {
        let Blocking { threads, limit, .. } = &self.blocking;
        let mut queue = self.blocking.home().lock();
        if threads.load(Relaxed) == *limit {
            task.make_ready(&mut queue);
            return Ok(());
        }
        threads.fetch_add(1, Relaxed);
        drop(queue);

        // The thread gets this very task, not the top of the queue: it is at its level before it is woken.
        let pool_thread = self.hire().inspect_err(|_| self.count_out_refused())?;
        let runnable = self.blocking.take(task, pool_thread.thread);
        match runnable.or_else(|| self.blocking.next(pool_thread.thread)) {
            Some(runnable) => pool_thread.order(Job::Blocking(runnable), &self.pool.settings.cpus),
            None => self.dismiss(&pool_thread, 0),
        }
        Ok(())
    }

    /// Gives a blocking task that is `Idle` a thread outside the limit, which it may keep for good.
    pub fn start_pinned(self: &Arc<Self>, task: &Task) -> io::Result<()> {
        let pool_thread = self.hire()?;
        match self.blocking.take(task, pool_thread.thread) {
            Some(runnable) => pool_thread.order(Job::Pinned(runnable), &self.pool.settings.cpus),
            None => self.dismiss(&pool_thread, 0),
        }
        Ok(())
    }

    /// Counts out a thread that could not be made. Tasks that were queued behind it alone are cancelled.
    fn count_out_refused(&self) {
        loop {
            let mut queue = self.blocking.home().lock();
            let orphan = if self.blocking.threads.load(Relaxed) == 1 {
                queue.pop()
            } else {
                None
            };
            let Some(orphan) = orphan else {
                self.blocking.threads.fetch_sub(1, Relaxed);
                return;
            };
            queue.keep(orphan.clone(), false);
            drop(queue);
            orphan.shut_down();
        }
    }

    pub(super) fn run_blocking(&self, first: Runnable, thread: &'static Thread) {
        first.poll(self, None);
        while let Some(runnable) = self.blocking.next(thread) {
            Thread::finish_lowering();
            runnable.poll(self, None);
        }
    }
}
