//! What a worker does when its queue is empty: it spins, dozes, and at last sleeps.

use std::hint;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::{IO_INTERVAL, Worker};
use crate::scheduler::Seat;
use crate::task::Claim;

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
    pub(super) fn await_task(&mut self) -> Option<Claim> {
        let idle = &self.lane.idle;
        let spins = idle.begin_search() < SPINNERS && self.spins;
        let mut claim = None;
        self.is_searching = true;
        while claim.is_none() && !self.scheduler.is_closed() {
            claim = if spins { self.spin() } else { None }
                .or_else(|| self.take_any())
                .or_else(|| self.sleep());
        }
        idle.pass_on(self.lane);
        let idled = self.stopwatch.lap();
        if let Some(pacer) = &mut self.pacer {
            pacer.idled(Duration::from_nanos(idled));
        }
        claim
    }

    fn sleep(&mut self) -> Option<Claim> {
        // A doze may have used up the unpark that came with the closing.
        if self.scheduler.is_closed() {
            return None;
        }
        self.take_name();
        self.lane.idle.sleep(self.lane, self.seat, self.events);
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
    fn spin(&mut self) -> Option<Claim> {
        let seats = &self.lane.seats;
        if seats.iter().any(|seat| seat.backlog() > 1)
            && let Some(claim) = self.take_any()
        {
            return Some(claim);
        }
        // A worker that is still waking this one has lost its CPU to it, and may hold a lock. Taking its next
        // task would have the two swap roles, and pay for a wake-up at every task.
        if self.seat.top().is_none()
            && let Some(waker) = seats.iter().find(|seat| seat.is_waking.load(Relaxed))
        {
            return self.doze_beside(waker);
        }
        let (mut other, mut advances) = (self.seat, false);
        for _ in 0..SEARCH_ROUNDS {
            self.look_for_events();
            other = self.seat_after(other);
            advances = self.pause_and_watch(other);
            if (!advances || other.backlog() > 1 || self.seat.top().is_some())
                && let Some(claim) = self.take_any()
            {
                return Some(claim);
            }
        }
        if !advances {
            return None;
        }
        self.doze_beside(other)
    }

    /// Sleeps in short spells for as long as `other` keeps up, and leaves a lone task to it alone. This worker
    /// still counts as searching, so that it need not be woken for each task that `other` queues.
    fn doze_beside(&mut self, other: &Seat) -> Option<Claim> {
        let has_surplus = |seat: &Seat| seat.backlog() > u32::from(seat.id == other.id);
        while !self.scheduler.is_closed() {
            let polls = other.polls();
            self.seat.parker.park(Some(Instant::now() + DOZE));
            let is_brisk = other.polls() - polls >= DOZE.div_duration_f32(SEARCH_PAUSE) as u64;
            self.look_for_events();
            if !is_brisk && !self.pause_and_watch(other) {
                break;
            }
            if self.lane.seats.iter().any(has_surplus)
                && let Some(claim) = self.take_any()
            {
                return Some(claim);
            }
        }
        None
    }

    /// Spins for a moment, or until this worker has a task. Returns whether `other` began a poll meanwhile.
    fn pause_and_watch(&self, other: &Seat) -> bool {
        let (start, polls) = (Instant::now(), other.polls());
        while self.seat.top().is_none() && start.elapsed() < SEARCH_PAUSE {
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
