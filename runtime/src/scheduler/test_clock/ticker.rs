//! The thread that fires the timers of a paused clock, and jumps to the next when all are idle.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_pi_kernel::Thread;

use super::{TestClock, Work};
use crate::driver::Driver;
use crate::driver::clock::Moment;
use crate::os::epoll::Events;
use crate::scheduler::Scheduler;

/// How soon it looks again at what will not alert it.
const RECHECK: Duration = Duration::from_micros(50);
/// A runtime that never goes idle counts as settled after this many polls for each ready task, or after
/// this long in polls that do not end.
const SETTLE_POLLS: u64 = 256;
const SETTLE_TIME: Duration = Duration::from_millis(250);

struct Ticker<'a> {
    scheduler: &'a Scheduler,
    clock: &'a TestClock,
    driver: &'a Driver,
    thread: &'a Thread,
    events: Events,
}

pub fn run(scheduler: &Arc<Scheduler>, driver: &Driver, thread: &Thread) {
    let clock = &scheduler.test_clock;
    let mut ticker = Ticker {
        scheduler,
        clock,
        driver,
        thread,
        events: Events::new(),
    };
    while !scheduler.is_closed() {
        // First, so that the timers fired next are those of the time at which these asked, or later.
        let settling = clock.take_settling();
        match clock.if_paused(|state| state.reading) {
            Some(now) => {
                driver.fire(driver.clock.moment(now), usize::MAX);
                if settling.is_empty() {
                    ticker.jump_or_wait();
                } else {
                    ticker.settle();
                }
            }
            None => {
                // Their next polls take them back to their lanes.
                driver.fire_all();
                drop(settling);
                ticker.wait(None);
            }
        }
    }
    clock.resume();
    drop(clock.take_settling());
    driver.close();
}

impl Ticker<'_> {
    fn jump_or_wait(&mut self) {
        let (activity, polls) = (&self.clock.activity, self.clock.activity.polls());
        let is_busy = || activity.count(Work::Closure) > 0 || activity.count(Work::Future) > 0;
        if is_busy() {
            return self.wait(None);
        }
        if !self.is_idle_since(polls) {
            return self.wait(Some(RECHECK));
        }
        let next = self.driver.clock.instant(self.driver.next_due());
        let jumped = self.clock.if_paused(|state| {
            let may_jump = state.holds == 0 && !is_busy() && activity.polls() == polls;
            next.filter(|_| may_jump)
                .map(|next| state.reading = next.max(state.reading))
        });
        if jumped.flatten().is_none() {
            self.wait(None);
        }
    }

    /// Waits until the futures are idle, or have shown that they will not be.
    fn settle(&mut self) {
        self.recall_timers();
        let (activity, start) = (&self.clock.activity, Instant::now());
        let ready = activity.count(Work::Future).max(1).unsigned_abs() as u64;
        let last_poll = activity.polls() + SETTLE_POLLS * ready;
        while !self.is_idle_since(activity.polls())
            && activity.polls() < last_poll
            && start.elapsed() < SETTLE_TIME
        {
            self.wait(Some(RECHECK));
        }
    }

    /// Whether no future has had anything to do since `polls` was read, ready descriptors included.
    fn is_idle_since(&mut self, polls: u64) -> bool {
        let activity = &self.clock.activity;
        let is_idle = || {
            activity.count(Work::Future) <= 0
                && activity.are_calls_parked()
                && activity.polls() == polls
        };
        // Twice, because only an idle runtime has done all that could make a descriptor ready.
        is_idle() && {
            self.recall_timers();
            self.driver.reactor.turn(&mut self.events);
            is_idle()
        }
    }

    /// Fires the timers that were set before the pause. Their next polls bring them here.
    fn recall_timers(&self) {
        for lane in &self.scheduler.lanes {
            lane.driver.fire_all();
        }
        for driver in (0..).map_while(|index| self.clock.activity.driver(index)) {
            driver.fire_all();
        }
    }

    /// Sleeps until an alert, an event on a descriptor, or `timeout`.
    fn wait(&mut self, timeout: Option<Duration>) {
        let moment = |timeout| self.driver.clock.moment(Instant::now() + timeout);
        let until = timeout.map_or(Moment::NEVER, moment);
        self.driver
            .park(self.thread.parker(), until, &mut self.events);
    }
}
