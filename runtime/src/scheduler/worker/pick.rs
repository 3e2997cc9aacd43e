//! Which task a worker polls next: the highest of its lane, from whichever queue.

use std::hint;
use std::time::{Duration, Instant};

use super::Worker;
use crate::Priority;
use crate::scheduler::{Queue, Seat};
use crate::task::Claim;

/// Every so many polls, a worker helps one that is stuck or has more to do.
pub(super) const BALANCE_INTERVAL: u32 = 256;
/// The most tasks that a worker takes from another at once.
const STEAL_BATCH: u32 = 32;
/// How long an ordinary worker gives another to take a higher task itself.
const HESITATION: Duration = Duration::from_micros(1);

impl<'a> Worker<'a> {
    /// The highest task of the lane, if this worker's own queue has any.
    #[inline(always)]
    pub(super) fn pick(&mut self, held: Option<Queue<'a>>) -> Option<Claim> {
        let mut queue = held.unwrap_or_else(|| self.seat.lock());
        let own = queue.top()?;
        if self.is_outranked(own) {
            drop(queue);
            self.hesitate(own);
            return self.pick_highest();
        }
        if let Some(other) = self.seat_to_help(own, queue.len()) {
            drop(queue);
            return self.steal(other, own).or_else(|| self.pick_highest());
        }
        self.claim(&mut queue)
    }

    #[inline(always)]
    fn is_outranked(&self, own: Priority) -> bool {
        self.lane.seats.iter().any(|seat| seat.top() > Some(own))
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
    fn pick_highest(&mut self) -> Option<Claim> {
        loop {
            let mut queue = self.seat.lock();
            let own = queue.top()?;
            let Some((other, top)) = self.highest_other().filter(|&(_, top)| top > own) else {
                return self.claim(&mut queue);
            };
            drop(queue);
            if let Some(claim) = self.steal(other, top) {
                return Some(claim);
            }
        }
    }

    #[inline(always)]
    fn claim(&mut self, queue: &mut Queue<'_>) -> Option<Claim> {
        let task = queue.pop()?;
        // Once the queue is unlocked the task can take this thread down, and wakers must not rely on it then.
        if std::mem::take(&mut self.is_searching) {
            self.lane.idle.end_search();
        }
        Some(Claim::new(
            task,
            queue,
            Some(self.thread),
            Some(self.seat.id),
        ))
    }

    /// Now and then, another seat that is in need and whose top priority is `own` too.
    #[inline(always)]
    fn seat_to_help(&mut self, own: Priority, backlog: u32) -> Option<&'a Seat> {
        self.until_balance -= 1;
        if self.until_balance != 0 {
            return None;
        }
        self.until_balance = BALANCE_INTERVAL;
        self.take_name();
        self.seat_in_need(2 * backlog)
            .filter(|other| other.top() == Some(own))
    }

    fn highest_other(&self) -> Option<(&'a Seat, Priority)> {
        let others = self
            .lane
            .seats
            .iter()
            .filter(|seat| !std::ptr::eq(*seat, self.seat));
        others
            .filter_map(|seat| Some((seat, seat.top()?)))
            .max_by_key(|&(_, top)| top)
    }

    /// Looks at one other seat. It is in need if it has more than `backlog` tasks, or has begun no poll
    /// since the last look.
    fn seat_in_need(&mut self, backlog: u32) -> Option<&'a Seat> {
        let (seat, polls) = self.observed;
        let in_need =
            seat.id != self.seat.id && (seat.polls() == polls || seat.backlog() > backlog);
        let next = self.seat_after(seat);
        self.observed = (next, next.polls());
        in_need.then_some(seat)
    }

    /// Evens out the top priority of `other`, if that is at least `floor`, and claims a task of it.
    #[inline(never)]
    fn steal(&mut self, other: &Seat, floor: Priority) -> Option<Claim> {
        let mut from = other.lock();
        let top = from.top().filter(|&top| top >= floor)?;
        let (share, claim, has_more) = match self.seat.try_lock() {
            // Somebody is putting a task there.
            None => (1, self.claim(&mut from), true),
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
                (share, self.claim(&mut own), own.len() != 0)
            }
        };
        drop(from);
        self.lane.tally.note_steals(share);
        // A worker that is going to sleep may have looked at this queue before, and at the other after.
        if has_more {
            self.lane.idle.notify(&self.lane.seats);
        }
        claim
    }

    /// The highest task of the lane, wherever it is.
    pub(super) fn take_any(&mut self) -> Option<Claim> {
        let own = self.seat.top().and_then(|_| self.pick(None));
        own.or_else(|| {
            let (other, top) = self.highest_other()?;
            self.steal(other, top)
        })
    }
}
