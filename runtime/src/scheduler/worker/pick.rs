//! Which task a worker polls next: the highest of its lane, from whichever queue.

use std::hint;
use std::time::{Duration, Instant};

use super::Worker;
use crate::Priority;
use crate::scheduler::task::Runnable;
use crate::scheduler::{LockedQueue, RunQueue};

/// Every so many polls, a worker helps one that is stuck or has more to do.
pub(super) const BALANCE_INTERVAL: u32 = 256;
/// The most tasks that a worker takes from another at once.
const STEAL_BATCH: u32 = 32;
/// How long an ordinary worker gives another to take a higher task itself.
const HESITATION: Duration = Duration::from_micros(1);

impl<'a> Worker<'a> {
    /// The highest task of the lane, if this worker's own queue has any.
    #[inline(always)]
    pub(super) fn pick(&mut self, held: Option<LockedQueue<'a>>) -> Option<Runnable> {
        let mut queue = held.unwrap_or_else(|| self.run_queue.lock());
        let own = queue.top()?;
        if self.is_outranked(own) {
            drop(queue);
            self.hesitate(own);
            return self.pick_highest();
        }
        if let Some(other) = self.run_queue_to_help(own, queue.len()) {
            drop(queue);
            return self.steal(other, own).or_else(|| self.pick_highest());
        }
        self.pop(&mut queue)
    }

    #[inline(always)]
    fn is_outranked(&self, own: Priority) -> bool {
        self.lane
            .run_queues
            .iter()
            .any(|run_queue| run_queue.top() > Some(own))
    }

    /// A higher task elsewhere has often just been woken by one whose poll is about to end. Stealing it would
    /// stall both workers for longer than waiting to see it go.
    #[inline(never)]
    fn hesitate(&self, own: Priority) {
        let is_gone_after = |pauses| {
            (0..pauses).for_each(|_| hint::spin_loop());
            !self.is_outranked(own)
        };
        // It mostly goes so soon that reading the clock would add to the wait.
        if !self.spins || (0..8).any(|_| is_gone_after(1)) {
            return;
        }
        let start = Instant::now();
        while !is_gone_after(4) && start.elapsed() < HESITATION {}
    }

    /// [`pick`](Self::pick) without delay. It looks again only if another worker has taken what it saw.
    #[inline(never)]
    fn pick_highest(&mut self) -> Option<Runnable> {
        loop {
            let mut queue = self.run_queue.lock();
            let own = queue.top()?;
            let Some((other, top)) = self.highest_other().filter(|&(_, top)| top > own) else {
                return self.pop(&mut queue);
            };
            drop(queue);
            if let Some(runnable) = self.steal(other, top) {
                return Some(runnable);
            }
        }
    }

    #[inline(always)]
    fn pop(&mut self, queue: &mut LockedQueue<'_>) -> Option<Runnable> {
        let task = queue.pop()?;
        // Once the queue is unlocked the task can take this thread down, and wakers must not rely on it then.
        if std::mem::take(&mut self.is_searching) {
            self.lane.idle.end_search();
        }
        Some(Runnable::new(
            task,
            queue,
            Some(self.thread),
            Some(self.run_queue.id),
        ))
    }

    /// Now and then, another run queue that is in need and whose top priority is `own` too.
    #[inline(always)]
    fn run_queue_to_help(&mut self, own: Priority, backlog: u32) -> Option<&'a RunQueue> {
        self.until_balance -= 1;
        if self.until_balance != 0 {
            return None;
        }
        self.until_balance = BALANCE_INTERVAL;
        self.take_name();
        self.run_queue_in_need(2 * backlog)
            .filter(|other| other.top() == Some(own))
    }

    fn highest_other(&self) -> Option<(&'a RunQueue, Priority)> {
        let others = self
            .lane
            .run_queues
            .iter()
            .filter(|run_queue| !std::ptr::eq(*run_queue, self.run_queue));
        others
            .filter_map(|run_queue| Some((run_queue, run_queue.top()?)))
            .max_by_key(|&(_, top)| top)
    }

    /// Looks at one other run queue. It is in need if it has more than `backlog` tasks, or has begun no poll
    /// since the last look.
    fn run_queue_in_need(&mut self, backlog: u32) -> Option<&'a RunQueue> {
        let (run_queue, polls) = self.observed;
        let in_need = run_queue.id != self.run_queue.id
            && (run_queue.polls() == polls || run_queue.backlog() > backlog);
        let next = self.run_queue_after(run_queue);
        self.observed = (next, next.polls());
        in_need.then_some(run_queue)
    }

    /// Evens out the top priority of `other`, if that is at least `floor`, and takes a task of it.
    #[inline(never)]
    fn steal(&mut self, other: &RunQueue, floor: Priority) -> Option<Runnable> {
        let mut from = other.lock();
        let top = from.top().filter(|&top| top >= floor)?;
        let (share, runnable, has_more) = match self.run_queue.try_lock() {
            // Somebody is putting a task there.
            None => (1, self.pop(&mut from), true),
            Some(mut own) => {
                let share = from
                    .len_at(top)
                    .saturating_sub(own.len_at(top))
                    .div_ceil(2)
                    .clamp(1, STEAL_BATCH);
                for _ in 0..share {
                    let task = from.pop().expect("the share is at most what there is");
                    from.hand_over(&task, &mut own);
                    own.keep(task, true);
                }
                (share, self.pop(&mut own), own.len() != 0)
            }
        };
        drop(from);
        self.lane.stats.note_steals(share);
        // A worker that is going to sleep may have looked at this queue before, and at the other after.
        if has_more {
            self.lane.idle.notify(&self.lane.run_queues);
        }
        runnable
    }

    /// The highest task of the lane, wherever it is.
    pub(super) fn take_any(&mut self) -> Option<Runnable> {
        let own = self.run_queue.top().and_then(|_| self.pick(None));
        own.or_else(|| {
            let (other, top) = self.highest_other()?;
            self.steal(other, top)
        })
    }
}
