//! What a worker does when its queue is empty: it spins, dozes, and at last sleeps.

use std::hint;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::{IO_INTERVAL, Worker};
use crate::scheduler::RunQueue;
use crate::scheduler::task::Runnable;

/// How many times an ordinary worker looks for work before it sleeps, and how long it spins in between.
const SEARCH_ROUNDS: u32 = 12;
const SEARCH_PAUSE: Duration = Duration::from_micros(5);
/// How long it sleeps between further looks, for as long as another worker gets through its work alone.
const DOZE: Duration = Duration::from_micros(100);
/// How many workers of a lane may spin at once.
const SPINNERS: u32 = 2;

impl Worker<'_> {
    /// Waits for a task, or for the runtime to close.
    #[inline(never)]
    pub(super) fn await_task(&mut self) -> Option<Runnable> {
        let idle = &self.lane.idle;
        let spins = idle.begin_search() < SPINNERS && self.spins;
        let mut runnable = None;
        self.is_searching = true;
        while runnable.is_none() && !self.scheduler.is_closed() {
            runnable = if spins { self.spin() } else { None }
                .or_else(|| self.take_any())
                .or_else(|| self.sleep());
        }
        idle.pass_on(self.lane);
        let idled = self.stopwatch.lap();
        if let Some(pacer) = &mut self.pacer {
            pacer.idled(Duration::from_nanos(idled));
        }
        runnable
    }

    fn sleep(&mut self) -> Option<Runnable> {
        // A doze may have used up the unpark that came with the closing.
        if self.scheduler.is_closed() {
            return None;
        }
        self.take_name();
        self.lane.idle.sleep(self.lane, self.run_queue, self.events);
        if self.lane.driver.is_active() {
            self.looked_for_io = Some(Instant::now());
            self.turn_driver(IO_INTERVAL);
        }
        self.pick(None)
    }

    /// Looks for work for a few dozen microseconds, which is what waking from a sleep would cost.
    ///
    /// A lone task in a busy worker's queue is left there unless that worker stays in one poll. Two tasks
    /// that take turns then share a cache, instead of crossing between cores at every step.
    fn spin(&mut self) -> Option<Runnable> {
        let run_queues = &self.lane.run_queues;
        if run_queues.iter().any(|run_queue| run_queue.backlog() > 1)
            && let Some(runnable) = self.take_any()
        {
            return Some(runnable);
        }
        // A worker that is still waking this one has lost its CPU to it, and may hold a lock. Taking its next
        // task would have the two swap roles, and pay for a wake-up at every task.
        if self.run_queue.top().is_none()
            && let Some(waker) = run_queues
                .iter()
                .find(|run_queue| run_queue.is_waking.load(Relaxed))
        {
            return self.doze_beside(waker);
        }
        let (mut other, mut advances) = (self.run_queue, false);
        for _ in 0..SEARCH_ROUNDS {
            self.look_for_events();
            other = self.run_queue_after(other);
            advances = self.pause_and_watch(other);
            if (!advances || other.backlog() > 1 || self.run_queue.top().is_some())
                && let Some(runnable) = self.take_any()
            {
                return Some(runnable);
            }
        }
        if !advances {
            return None;
        }
        self.doze_beside(other)
    }

    /// Sleeps in short spells for as long as `other` keeps up, and leaves a lone task to it alone. This worker
    /// still counts as searching, so that it need not be woken for each task that `other` queues.
    fn doze_beside(&mut self, other: &RunQueue) -> Option<Runnable> {
        let has_surplus =
            |run_queue: &RunQueue| run_queue.backlog() > u32::from(run_queue.id == other.id);
        while !self.scheduler.is_closed() {
            let polls = other.polls();
            self.run_queue.parker.park(Some(Instant::now() + DOZE));
            let is_brisk = other.polls() - polls >= DOZE.div_duration_f32(SEARCH_PAUSE) as u64;
            self.look_for_events();
            if !is_brisk && !self.pause_and_watch(other) {
                break;
            }
            if self.lane.run_queues.iter().any(has_surplus)
                && let Some(runnable) = self.take_any()
            {
                return Some(runnable);
            }
        }
        None
    }

    /// Spins for a moment, or until this worker has a task. Returns whether `other` began a poll meanwhile.
    fn pause_and_watch(&self, other: &RunQueue) -> bool {
        let (start, polls) = (Instant::now(), other.polls());
        while self.run_queue.top().is_none() && start.elapsed() < SEARCH_PAUSE {
            hint::spin_loop();
        }
        other.polls() != polls
    }

    fn look_for_events(&mut self) {
        if self.lane.driver.is_active() {
            self.turn_driver(Duration::ZERO);
        }
    }
}
