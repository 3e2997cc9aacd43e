//! Which task a worker polls next: the highest of its lane, from whichever queue.
//!
//! Between equals it prefers its own queue, which takes turns with those whose top tasks have been left
//! waiting. Their worker is stuck in a poll, or busy with something higher.

use std::hint;
use std::time::{Duration, Instant};

use super::Worker;
use crate::Priority;
use crate::scheduler::task::{Runnable, TaskRef};
use crate::scheduler::{LockedQueue, RunQueue};

/// The most tasks that a worker takes from another at once.
const STEAL_BATCH: u32 = 32;
const BACK_OFF: Duration = Duration::from_micros(10);

impl<'a> Worker<'a> {
    /// The first task of this worker's own queue, unless another queue has as good a right.
    #[inline(always)]
    pub(super) fn pick_own(&mut self, held: Option<LockedQueue<'a>>) -> Option<Runnable> {
        let mut queue = held.unwrap_or_else(|| self.run_queue.lock());
        let own = (Some(queue.top()?), true);
        let competes = |other: &RunQueue| !self.owns(other) && self.rank(other) >= own;
        if self.lane.run_queues.iter().any(competes) {
            return None;
        }
        self.pop(&mut queue)
    }

    /// Waits a moment if this worker has run dry, and another has only a few tasks. Each steal stalls both, so it
    /// is better that those gather into a batch, or that their own worker takes them.
    pub(super) fn back_off(&self) {
        let queues = &self.lane.run_queues;
        let has_few = |queue: &RunQueue| queue.top().is_some() && queue.backlog() < STEAL_BATCH;
        if self.lane.favours_throughput()
            && self.run_queue.top().is_none()
            && queues.iter().any(has_few)
        {
            let start = Instant::now();
            while start.elapsed() < BACK_OFF && self.run_queue.top().is_none() {
                hint::spin_loop();
            }
        }
    }

    /// The highest task of the lane. It looks again only if another worker has taken what it saw.
    pub(super) fn pick_any(&mut self) -> Option<Runnable> {
        let queues = &self.lane.run_queues;
        loop {
            // Of several with one rank this gives the last, and so each in turn.
            let ring = queues[self.last_queue..]
                .iter()
                .chain(&queues[..self.last_queue]);
            let ranked = ring.map(|queue| (queue, self.rank(queue)));
            let (best, (top, _)) = ranked.max_by_key(|&(_, rank)| rank)?;
            let (top, mut queue) = (top?, best.lock());
            if queue.top() >= Some(top) {
                self.last_queue = best.id.index();
                return if self.owns(best) {
                    self.pop(&mut queue)
                } else {
                    self.steal(&mut queue)
                };
            }
        }
    }

    #[inline(always)]
    fn owns(&self, queue: &RunQueue) -> bool {
        std::ptr::eq(queue, self.run_queue)
    }

    #[inline(always)]
    fn rank(&self, queue: &RunQueue) -> (Option<Priority>, bool) {
        (
            queue.top(),
            self.owns(queue) || queue.is_neglected(self.stopwatch.last()),
        )
    }

    #[inline(always)]
    fn pop(&self, own: &mut LockedQueue<'_>) -> Option<Runnable> {
        let (top, task) = (own.top(), own.pop()?);
        if own.top().is_none_or(|next| Some(next) == top) {
            self.run_queue.note_served(self.stopwatch.last());
        }
        Some(self.begin(task, own))
    }

    /// Takes the first task of `other` to poll, and its equals until both queues have as many.
    fn steal(&self, other: &mut LockedQueue<'_>) -> Option<Runnable> {
        let (top, first) = (other.top()?, other.pop()?);
        let Some(mut own) = self.run_queue.try_lock() else {
            self.lane.stats.note_steals(1);
            return Some(self.begin(first, other));
        };
        let share = (other.len_at(top).saturating_sub(own.len_at(top)) / 2).min(STEAL_BATCH);
        for _ in 0..share {
            let task = other.pop().expect("the share is at most what there is");
            other.hand_over(&task, &mut own);
            own.push(task);
        }
        self.lane.stats.note_steals(1 + share);
        other.hand_over(&first, &mut own);
        Some(self.begin(first, &mut own))
    }

    #[inline(always)]
    fn begin(&self, task: TaskRef, home: &mut LockedQueue<'_>) -> Runnable {
        Runnable::new(task, home, Some(self.thread), Some(self.run_queue.id))
    }
}
