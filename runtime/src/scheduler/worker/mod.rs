//! What a thread does while it has a run queue in a lane.

mod pick;

use std::hint;
use std::time::Duration;

use async_pi_kernel::{Thread, with_value};

use super::Scheduler;
use super::context;
use super::idle::Urgency;
use super::lane::Lane;
use super::pacing::Pacer;
use super::run_queue::{LockedQueue, QueueId, RunQueue};
use super::stats::Stopwatch;
use super::task::{PollOutcome, Runnable, WorkerState};
use crate::driver::clock::Moment;
use crate::os::epoll::Events;

/// How often a busy worker looks for I/O that no sleeper is watching, in nanoseconds.
const IO_INTERVAL: u64 = 50_000;
/// How many timers a worker fires before it polls a task, if all its lane's tasks are equals. Any other
/// lane has to know every task that is due before it can pick the highest.
const TIMER_BATCH: usize = 32;
/// Within how many polls a thread that never sleeps takes its lane's name.
const NAMED_WITHIN: u64 = 256;

pub struct Worker<'a> {
    scheduler: &'a Scheduler,
    lane: &'a Lane,
    run_queue: &'a RunQueue,
    thread: &'static Thread,
    pacer: Option<Pacer>,
    stopwatch: Stopwatch,
    events: &'a mut Events,
    next_look: Moment,
    /// The index of the queue that had the last turn among equals.
    last_queue: usize,
    is_named: bool,
}

impl<'a> Worker<'a> {
    /// Works until the thread loses its run queue, or the runtime closes.
    ///
    /// A thread that `replaces` a worker has a task waiting for it, and so takes the lane's name only later.
    pub fn run(
        scheduler: &'a Scheduler,
        id: QueueId,
        thread: &'static Thread,
        replaces: bool,
        events: &'a mut Events,
    ) {
        let (lane, run_queue) = (scheduler.lane(id.lane()), scheduler.run_queue(id));
        let mut worker = Self {
            scheduler,
            lane,
            run_queue,
            thread,
            pacer: (lane.level != 0).then(Pacer::default),
            stopwatch: Stopwatch::new(lane.index != 0),
            events,
            next_look: Moment(0),
            last_queue: id.index(),
            is_named: false,
        };
        if replaces {
            // The old worker may not have got round to it.
            lane.idle.pass_on(lane, Urgency::Now);
        } else {
            worker.take_name();
        }
        thread.set_patient(lane.favours_throughput());
        context::RUN_QUEUE.with(|run_queue| run_queue.set(Some(id)));
        worker.work();
        context::RUN_QUEUE.with(|run_queue| run_queue.set(None));
        thread.set_patient(false);
    }

    fn work(&mut self) {
        let mut held = None;
        while let Some(runnable) = self.next(held) {
            self.run_queue.count_poll();
            let PollOutcome {
                worker_state,
                queue,
                again,
                spinning,
            } = runnable.poll(self.scheduler, Some(self.run_queue));
            held = queue;
            self.lane.stats.note_poll(self.stopwatch.lap());
            match worker_state {
                WorkerState::Unchanged => {}
                WorkerState::Replaced => return,
                WorkerState::Raised => self.scheduler.set_level(self.thread, self.lane),
            }
            if self.thread.is_unsettled() {
                held = None;
                Thread::finish_lowering();
            }
            if !self.is_named && self.run_queue.polls().is_multiple_of(NAMED_WITHIN) {
                held = None;
                self.take_name();
            }
            if self.pacer.is_some() {
                held = None;
                self.pace(again, spinning);
                self.stopwatch.lap();
            }
        }
    }

    fn pace(&mut self, again: bool, spinning: bool) {
        if self
            .pacer
            .as_mut()
            .is_some_and(|pacer| pacer.after_poll(again, spinning))
        {
            self.scheduler.heed_run_time_limit();
        }
    }

    fn take_name(&mut self) {
        if !std::mem::replace(&mut self.is_named, true) {
            let spawner = &self.scheduler.pool.settings.spawner;
            spawner.show_job(&self.lane.thread_name);
        }
    }

    /// `held` is the worker's own queue, if the last poll left it locked.
    #[inline(always)]
    fn next(&mut self, held: Option<LockedQueue<'a>>) -> Option<Runnable> {
        if self.scheduler.is_closed() {
            return None;
        }
        let due = self.events_due();
        let own = if due.is_none() {
            self.pick_own(held)
        } else {
            drop(held);
            None
        };
        own.or_else(|| self.search(due))
    }

    /// The time, if a timer is due or a look at the descriptors is.
    #[inline(always)]
    fn events_due(&self) -> Option<Moment> {
        let driver = &self.lane.driver;
        let look = if driver.reactor.has_io() {
            self.next_look
        } else {
            Moment::NEVER
        };
        let due = self.lane.idle.with_slack(driver.earliest()).min(look);
        (!driver.clock.is_far(due, self.stopwatch.last()))
            .then(|| driver.clock.now())
            .filter(|&now| now >= due)
    }

    /// Waits for a task, from any queue, or for the runtime to close.
    #[inline(never)]
    fn search(&mut self, mut due: Option<Moment>) -> Option<Runnable> {
        let mut urgency = Urgency::Soon;
        if due.is_none() {
            self.back_off();
        }
        loop {
            if let Some(now) = due {
                with_value(&context::DRIVING, true, || self.drive(now));
            }
            if let Some(runnable) = self.pick_any() {
                self.lane.idle.pass_on(self.lane, urgency);
                return Some(runnable);
            }
            (due, urgency) = self.idle();
            if self.scheduler.is_closed() {
                return None;
            }
        }
    }

    fn drive(&mut self, now: Moment) {
        let Lane {
            driver,
            idle,
            priorities,
            ..
        } = self.lane;
        if driver.earliest() <= now {
            let all_equal = priorities.start() == priorities.end();
            idle.timers_fired(now);
            driver.fire(now, if all_equal { TIMER_BATCH } else { usize::MAX });
        }
        if driver.reactor.has_io() && now >= self.next_look {
            self.next_look = Moment(now.0 + IO_INTERVAL);
            idle.look(driver, self.events);
        }
    }

    /// Sleeps, or spins once. Returns the time if there may be events, and how soon a second task would need
    /// a second worker.
    fn idle(&mut self) -> (Option<Moment>, Urgency) {
        let lane @ Lane { driver, idle, .. } = self.lane;
        if idle.spins(driver) {
            hint::spin_loop();
            self.pace(true, false);
            self.next_look = Moment(0);
            self.stopwatch.lap();
            return (Some(driver.clock.now()), Urgency::Now);
        }
        self.take_name();
        // Tasks that were waiting for this worker call for the next at once. Those that it is about to wake
        // have not waited yet.
        let mut waiting = 0;
        with_value(&context::DRIVING, true, || {
            idle.sleep(lane, self.events, || {
                waiting = lane.run_queues.iter().map(RunQueue::backlog).sum()
            });
        });
        let idled = self.stopwatch.lap();
        if let Some(pacer) = &mut self.pacer {
            pacer.idled(Duration::from_nanos(idled));
        }
        let urgency = if waiting > 1 {
            Urgency::Now
        } else {
            Urgency::Soon
        };
        let now = (driver.earliest() != Moment::NEVER || driver.reactor.has_io())
            .then(|| driver.clock.now());
        if let Some(now) = now {
            self.next_look = Moment(now.0 + IO_INTERVAL);
        }
        (now, urgency)
    }
}
