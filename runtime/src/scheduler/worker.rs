//! What a thread does while it has a seat in a lane.

use std::hint;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_pi_sync::__private::{Thread, set_patient};

use super::Scheduler;
use super::lane::{Lane, Seat, SeatId};
use super::pacing::Pacer;
use super::ready_queue::{ReadyQueue, Turn};
use crate::context;
use crate::diagnostics::Stopwatch;
use crate::os::epoll::Events;
use crate::task::{Claim, Task};

/// How often a busy worker looks for I/O that no sleeper is watching.
const IO_INTERVAL: Duration = Duration::from_micros(50);
/// How many timers a real-time worker fires before it polls a task. All its tasks are equals, whereas
/// the normal lane has to know every task that is due before it can pick the highest.
const TIMER_BATCH: usize = 32;
/// Every so many polls, a worker helps one that is stuck or has more to do.
const BALANCE_INTERVAL: u64 = 61;
/// How many times an ordinary worker looks for work before it sleeps, and how long it spins in between.
const SEARCH_ROUNDS: u32 = if cfg!(loom) { 0 } else { 24 };
const SEARCH_PAUSE: Duration = Duration::from_micros(2);

pub struct Worker<'a> {
    scheduler: &'a Scheduler,
    lane: &'a Lane,
    id: SeatId,
    seat: &'a Seat,
    thread: &'static Thread,
    /// Whether spinning can pay: the lane has no deadlines, and another CPU to make progress on.
    spins: bool,
    pacer: Option<Pacer>,
    stopwatch: Stopwatch,
    events: Events,
    looked_for_io: Option<Instant>,
    /// Another seat, and its count of polls when this worker last looked.
    observed: (u16, u64),
}

impl<'a> Worker<'a> {
    /// Works until the thread loses its seat, or the runtime closes.
    pub fn run(scheduler: &'a Scheduler, id: SeatId, thread: &'static Thread) {
        let lane = scheduler.lane(id.lane);
        let mut worker = Self {
            scheduler,
            lane,
            id,
            seat: lane.seat(id.index),
            thread,
            spins: lane.index == 0 && lane.only_cpu.is_none(),
            pacer: (lane.level != 0).then(|| Pacer::new(Instant::now())),
            stopwatch: Stopwatch::new(lane.index != 0),
            events: Events::new(),
            looked_for_io: None,
            observed: (id.index, 0),
        };
        set_patient(worker.spins);
        context::SEAT.with(|seat| seat.set(Some((scheduler.address(), id))));
        while let Some(claim) = worker.next() {
            if !worker.poll(claim) {
                break;
            }
        }
        context::SEAT.with(|seat| seat.set(None));
        set_patient(false);
    }

    /// Returns whether the thread still has its seat.
    #[inline]
    fn poll(&mut self, claim: Claim) -> bool {
        self.seat.count_poll();
        let outcome = claim.poll();
        self.lane.tally.note_poll(self.stopwatch.lap());
        if !outcome.seated {
            return false;
        }
        if outcome.raised {
            // Going down cannot be refused.
            let _ = self.thread.assign(self.lane.level);
            Thread::finish_lowering();
        }
        if let Some(pacer) = &mut self.pacer {
            pacer.after_poll(Instant::now(), outcome.again, outcome.spinning);
            self.stopwatch.lap();
        }
        true
    }

    #[inline]
    fn next(&mut self) -> Option<Claim> {
        if self.scheduler.is_closed() {
            return None;
        }
        if self.lane.driver.is_active() {
            self.turn_driver(IO_INTERVAL);
        }
        self.pick().or_else(|| {
            let others = self.lane.idle.begin_search();
            let claim = self.search(self.spins && others == 0);
            self.lane.idle.end_search(self.lane);
            self.stopwatch.lap();
            claim
        })
    }

    fn turn_driver(&mut self, io_interval: Duration) {
        let (driver, now) = (&self.lane.driver, Instant::now());
        driver.timers.fire(
            now,
            if self.lane.priorities.start() == self.lane.priorities.end() {
                TIMER_BATCH
            } else {
                usize::MAX
            },
        );
        if driver.has_io()
            && self
                .looked_for_io
                .is_none_or(|then| now.duration_since(then) >= io_interval)
            && !self.lane.idle.has_watcher()
            && let Some(reactor) = driver.busy_reactor()
        {
            self.looked_for_io = Some(now);
            reactor.turn(&mut self.events);
        }
    }

    /// The highest task of the lane, if this worker's own queue has any.
    #[inline]
    fn pick(&mut self) -> Option<Claim> {
        loop {
            let own = self.seat.top()?;
            let mut source = (self.id.index, own);
            if self.lane.seats.len() > 1 {
                if self.seat.polls().is_multiple_of(BALANCE_INTERVAL)
                    && let Some(other) = self.seat_in_need(self.seat.backlog() + 1)
                    && let Some(top) = self.lane.seat(other).top().filter(|&top| top >= own)
                {
                    source = (other, top);
                }
                for (other, seat) in (0..).zip(&self.lane.seats) {
                    if let Some(top) = seat.top().filter(|&top| top > source.1) {
                        source = (other, top);
                    }
                }
            }
            if let Some(claim) = self.take_from(source.0) {
                return Some(claim);
            }
        }
    }

    /// Looks at one other seat. It is in need if it has more than `backlog` tasks, or has begun no
    /// poll since the last look.
    fn seat_in_need(&mut self, backlog: u32) -> Option<u16> {
        let (index, polls) = self.observed;
        let seat = self.lane.seat(index);
        let in_need = index != self.id.index && (seat.polls() == polls || seat.backlog() > backlog);
        let seats = self.lane.seats.len() as u16;
        let next = (1..=2)
            .map(|step| (index + step) % seats)
            .find(|&next| next != self.id.index)?;
        self.observed = (next, self.lane.seat(next).polls());
        in_need.then_some(index)
    }

    #[inline]
    fn take_from(&self, index: u16) -> Option<Claim> {
        let (task, turn): (Arc<Task>, Turn) = self.lane.seat(index).with_queue(ReadyQueue::pop)?;
        if index != self.id.index {
            self.lane.tally.note_steal();
        }
        task.claim(turn, self.thread, Some(self.id))
    }

    /// The highest task of the lane, wherever it is.
    fn take_any(&self) -> Option<Claim> {
        let tops = (0..)
            .zip(&self.lane.seats)
            .filter_map(|(index, seat)| Some((seat.top()?, index == self.id.index, index)));
        self.take_from(tops.max()?.2)
    }

    /// Waits for a task, or for the runtime to close.
    fn search(&mut self, spin: bool) -> Option<Claim> {
        while !self.scheduler.is_closed() {
            if spin && let Some(claim) = self.spin() {
                return Some(claim);
            }
            if let Some(claim) = self.take_any() {
                return Some(claim);
            }
            self.lane
                .idle
                .sleep(self.lane, self.id.index, &mut self.events);
            if let Some(pacer) = &mut self.pacer {
                pacer.slept();
            }
            if self.lane.driver.is_active() {
                self.looked_for_io = Some(Instant::now());
                self.turn_driver(IO_INTERVAL);
            }
            if let Some(claim) = self.pick() {
                return Some(claim);
            }
        }
        None
    }

    /// Looks for work for a few dozen microseconds, which is what waking from a sleep would cost.
    ///
    /// A lone task in a busy worker's queue is left there unless that worker stays in one poll. Two tasks
    /// that take turns then share a cache, instead of crossing between cores at every step.
    fn spin(&mut self) -> Option<Claim> {
        self.seat_in_need(0);
        for _ in 0..SEARCH_ROUNDS {
            if self.lane.driver.is_active() {
                self.turn_driver(Duration::ZERO);
            }
            if self.lane.seats.iter().any(|seat| seat.backlog() > 1)
                && let Some(claim) = self.take_any()
            {
                return Some(claim);
            }
            let start = Instant::now();
            while self.seat.top().is_none() && start.elapsed() < SEARCH_PAUSE {
                hint::spin_loop();
            }
            if (self.seat.top().is_some() || self.seat_in_need(1).is_some())
                && let Some(claim) = self.take_any()
            {
                return Some(claim);
            }
        }
        None
    }
}
