//! Closures that block. Each has a thread to itself, at its own level, up to a limit.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use async_pi_kernel::Thread;
use async_pi_kernel::shim::AtomicU64;

use super::Scheduler;
use super::lane::LaneIndex;
use super::pool_thread::{Job, PoolThread};
use super::run_queue::RunQueue;
use super::task::{Runnable, Task};
use crate::Priority;

/// Stands for the lane in the name of the blocking tasks' home.
pub const NO_LANE: LaneIndex = LaneIndex::MAX;

pub struct Blocking {
    /// The home of every blocking task, which has no worker. Those beyond the limit are queued in it.
    home: Box<[RunQueue]>,
    /// Changed only under that run queue's lock, so that the last thread cannot leave a task behind
    /// that the keeper does not know of.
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

    /// The top priority among the closures that wait for a thread although the limit allows one.
    pub(super) fn top_left_to_keeper(&self) -> Option<Priority> {
        self.home()
            .top()
            .filter(|_| self.threads.load(Relaxed) < self.limit)
    }

    /// Counts a thread in, if the limit allows. The caller has locked the queue.
    fn count_in(&self) -> bool {
        let is_allowed = self.threads.load(Relaxed) < self.limit;
        self.threads.fetch_add(is_allowed.into(), Relaxed);
        is_allowed
    }

    /// Counts a thread out, and queues the task that it was for.
    fn count_out(&self, task: Option<&Task>) {
        let mut queue = self.home().lock();
        self.threads.fetch_sub(1, Relaxed);
        task.inspect(|task| task.make_ready(&mut queue));
    }
}

impl Scheduler {
    /// Finds a thread for a blocking task that is `Idle`, or queues it. It fails only if the system refuses a
    /// thread and the runtime has none that could come free.
    pub fn start_blocking(self: &Arc<Self>, task: &Task) -> io::Result<()> {
        let mut queue = self.blocking.home().lock();
        let lane = self.lane_for(queue.state(task).priority);
        if !self.blocking.count_in() {
            task.make_ready(&mut queue);
            return Ok(());
        }
        drop(queue);

        let hired = match self.pool.take_spare(self.pool.settings.spares) {
            Some(surplus) => Ok(Some(surplus)),
            // The keeper creates threads then. A real-time closure must not wait for that.
            None if lane.level == 0 && !self.pool.settings.caller_can_create() => {
                Ok(self.pool.take_spare(0))
            }
            None => self.create_pool_thread().map(Some).or_else(|error| {
                lane.stats.note_thread_shortage();
                let can_wait = self.pool.has_thread_to_wait_for();
                can_wait.then(|| self.spare_for_lone_closure()).ok_or(error)
            }),
        };
        match hired.inspect_err(|_| self.blocking.count_out(None))? {
            // The thread gets this very task, not the top of the queue: it is at its level before it is woken.
            Some(pool_thread) => {
                let runnable = self.blocking.take(task, pool_thread.thread);
                self.hand_closure(&pool_thread, runnable);
            }
            None => {
                self.blocking.count_out(Some(task));
                self.hurry_keeper();
            }
        }
        Ok(())
    }

    /// At the system's limit, closures take one spare between them. The rest are left to the lanes.
    fn spare_for_lone_closure(&self) -> Option<Arc<PoolThread>> {
        (self.blocking.threads.load(Relaxed) == 1).then(|| self.pool.take_spare(0))?
    }

    /// Gives a thread that has been counted in `runnable`, or else the top of the queue.
    fn hand_closure(&self, pool_thread: &Arc<PoolThread>, runnable: Option<Runnable>) {
        match runnable.or_else(|| self.blocking.next(pool_thread.thread)) {
            Some(runnable) => pool_thread.order(Job::Blocking(runnable)),
            None => self.dismiss(pool_thread, self.lane(0)),
        }
    }

    /// Finds threads for the closures that were left to the keeper.
    pub(super) fn start_queued_closures(self: &Arc<Self>) -> io::Result<()> {
        loop {
            let queue = self.blocking.home().lock();
            if queue.len() == 0 || !self.blocking.count_in() {
                return Ok(());
            }
            drop(queue);
            let pool_thread = self
                .hire()
                .or_else(|error| self.spare_for_lone_closure().ok_or(error))
                .inspect_err(|_| self.blocking.count_out(None))?;
            self.hand_closure(&pool_thread, None);
        }
    }

    /// A surplus spare, or else a new thread.
    fn hire(self: &Arc<Self>) -> io::Result<Arc<PoolThread>> {
        let surplus = self.pool.take_spare(self.pool.settings.spares);
        surplus.map_or_else(|| self.create_pool_thread(), Ok)
    }

    /// Gives a blocking task that is `Idle` a thread outside the limit, which it may keep for good.
    pub fn start_pinned(self: &Arc<Self>, task: &Task) -> io::Result<()> {
        let any_spare = || self.pool.take_spare(0);
        let pool_thread = match (!self.pool.settings.caller_can_create()).then(any_spare) {
            Some(Some(spare)) => spare,
            _ => self.hire().or_else(|error| any_spare().ok_or(error))?,
        };
        match self.blocking.take(task, pool_thread.thread) {
            Some(runnable) => pool_thread.order(Job::Pinned(runnable)),
            None => self.dismiss(&pool_thread, self.lane(0)),
        }
        Ok(())
    }

    /// Runs closures for as long as there are any, and `reset` can undo what each has done to the thread. Returns
    /// whether it could.
    pub(super) fn run_blocking(
        &self,
        first: Runnable,
        thread: &'static Thread,
        reset: &mut impl FnMut() -> bool,
    ) -> bool {
        let mut next = Some(first);
        while let Some(runnable) = next {
            Thread::finish_lowering();
            thread.hand_to_user();
            runnable.poll(self, None);
            if !reset() {
                self.blocking.count_out(None);
                return false;
            }
            next = self.blocking.next(thread);
        }
        true
    }
}
