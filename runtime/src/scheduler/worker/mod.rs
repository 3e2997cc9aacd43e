//! What a thread does while it has a seat in a lane.

mod pick;
mod search;

use std::time::{Duration, Instant};

use async_pi_kernel::Thread;

use self::pick::BALANCE_INTERVAL;
use super::Scheduler;
use super::lane::Lane;
use super::pacing::Pacer;
use super::seat::{Queue, Seat, SeatId};
use crate::diagnostics::Stopwatch;
use crate::os::epoll::Events;
use crate::task::{Aftermath, Claim, Standing};
use crate::{context, os};

/// How often a busy worker looks for I/O that no sleeper is watching.
const IO_INTERVAL: Duration = Duration::from_micros(50);
/// How many timers a worker fires before it polls a task, if all its lane's tasks are equals. Any other
/// lane has to know every task that is due before it can pick the highest.
const TIMER_BATCH: usize = 32;

pub struct Worker<'a> {
    scheduler: &'a Scheduler,
    lane: &'a Lane,
    seat: &'a Seat,
    thread: &'static Thread,
    /// Whether spinning can pay: the lane has no deadlines, and another CPU to make progress on.
    spins: bool,
    pacer: Option<Pacer>,
    stopwatch: Stopwatch,
    events: &'a mut Events,
    looked_for_io: Option<Instant>,
    until_balance: u32,
    is_searching: bool,
    is_named: bool,
    /// Another seat, and its count of polls when this worker last looked.
    observed: (&'a Seat, u64),
}

impl<'a> Worker<'a> {
    /// Works until the thread loses its seat, or the runtime closes.
    ///
    /// A thread that `replaces` a worker has a task waiting for it, and so takes the lane's name only later.
    pub fn run(
        scheduler: &'a Scheduler,
        id: SeatId,
        thread: &'static Thread,
        replaces: bool,
        events: &'a mut Events,
    ) {
        let (lane, seat) = (scheduler.lane(id.lane()), scheduler.seat(id));
        let mut worker = Self {
            scheduler,
            lane,
            seat,
            thread,
            spins: lane.index == 0 && lane.only_cpu.is_none(),
            pacer: (lane.level != 0).then(Pacer::default),
            stopwatch: Stopwatch::new(lane.index != 0),
            events,
            looked_for_io: None,
            until_balance: BALANCE_INTERVAL,
            observed: (seat, 0),
            is_searching: false,
            is_named: false,
        };
        if replaces {
            // The old worker may not have got round to it.
            lane.idle.pass_on(lane);
        } else {
            worker.take_name();
        }
        thread.set_patient(worker.spins);
        context::SEAT.with(|seat| seat.set(Some(id)));
        worker.work();
        context::SEAT.with(|seat| seat.set(None));
        thread.set_patient(false);
    }

    fn work(&mut self) {
        let mut held = None;
        while let Some(claim) = self.next(held) {
            self.seat.count_poll();
            let Aftermath {
                standing,
                queue,
                again,
                spinning,
            } = claim.poll(self.scheduler, Some(self.seat));
            held = queue;
            self.lane.tally.note_poll(self.stopwatch.lap());
            match standing {
                Standing::Seated => {}
                Standing::Unseated => return,
                Standing::Raised => {
                    // Going down cannot be refused.
                    let _ = self.thread.assign(self.lane.level);
                    Thread::finish_lowering();
                }
            }
            if let Some(pacer) = &mut self.pacer {
                held = None;
                pacer.after_poll(again, spinning);
                self.stopwatch.lap();
            }
        }
    }

    /// The next of the other seats, in a ring. In a lane of one it is this worker's own.
    fn seat_after(&self, seat: &Seat) -> &'a Seat {
        let seats = &self.lane.seats;
        let after = |seat: &Seat| &seats[(seat.id.index() + 1) % seats.len()];
        match after(seat) {
            own if own.id == self.seat.id => after(own),
            other => other,
        }
    }

    fn take_name(&mut self) {
        if !std::mem::replace(&mut self.is_named, true) {
            os::thread::set_name(&self.lane.thread_name);
        }
    }

    /// `held` is the worker's own queue, if the last poll left it locked.
    #[inline(always)]
    fn next(&mut self, mut held: Option<Queue<'a>>) -> Option<Claim> {
        if self.scheduler.is_closed() {
            return None;
        }
        if self.lane.driver.is_active() {
            held = None;
            self.turn_driver(IO_INTERVAL);
        }
        self.pick(held).or_else(|| self.await_task())
    }

    fn turn_driver(&mut self, io_interval: Duration) {
        let (driver, priorities, now) = (&self.lane.driver, &self.lane.priorities, Instant::now());
        let all_equal = priorities.start() == priorities.end();
        driver
            .timers
            .fire(now, if all_equal { TIMER_BATCH } else { usize::MAX });
        if driver.has_io()
            && self
                .looked_for_io
                .is_none_or(|then| now.duration_since(then) >= io_interval)
            && !self.lane.idle.has_watcher()
            && let Some(reactor) = driver.busy_reactor()
        {
            self.looked_for_io = Some(now);
            reactor.turn(self.events);
        }
    }
}
