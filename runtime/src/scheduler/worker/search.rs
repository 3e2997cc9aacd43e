//! What a worker does when its queue is empty: it spins, dozes, and at last sleeps.

use std::hint;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::{IO_INTERVAL, Worker};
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
        let mut worth_a_look = seats.iter().any(|seat| seat.backlog() > 1);
        // A worker that is still waking this one has lost its CPU to it, and may hold a lock. Taking its next
        // task would have the two swap roles, and pay for a wake-up at every task.
        let mut others_advance =
            self.seat.top().is_none() && seats.iter().any(|seat| seat.is_waking.load(Relaxed));
        let first_round = if others_advance { SEARCH_ROUNDS } else { 0 };
        self.seat_in_need(0);
        for round in first_round.. {
            if worth_a_look && let Some(claim) = self.take_any() {
                return Some(claim);
            }
            let dozes = round >= SEARCH_ROUNDS;
            if dozes && (!others_advance || self.scheduler.is_closed()) {
                break;
            }
            let other_is_brisk = dozes && self.doze();
            if self.lane.driver.is_active() {
                self.turn_driver(Duration::ZERO);
            }
            if other_is_brisk {
                worth_a_look =
                    self.seat.top().is_some() || seats.iter().any(|seat| seat.backlog() > 1);
                continue;
            }
            let (start, (observed, polls)) = (Instant::now(), self.observed);
            while self.seat.top().is_none() && start.elapsed() < SEARCH_PAUSE {
                hint::spin_loop();
            }
            others_advance = observed.polls() != polls;
            worth_a_look = self.seat.top().is_some() || self.seat_in_need(1).is_some();
        }
        None
    }

    /// Sleeps briefly. It still counts as searching, so that others need not wake it for each task that they
    /// queue. Returns whether the observed worker made short polls meanwhile.
    fn doze(&mut self) -> bool {
        let (observed, polls) = self.observed;
        self.seat.parker.park(Some(Instant::now() + DOZE));
        self.seat_in_need(0);
        observed.polls() - polls >= DOZE.div_duration_f32(SEARCH_PAUSE) as u64
    }
}
