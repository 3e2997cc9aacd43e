//! What a thread does while it has a run queue in a lane.

mod pick;
mod search;

use std::time::{Duration, Instant};

use async_pi_kernel::Thread;

use self::pick::BALANCE_INTERVAL;
use super::Scheduler;
use super::context;
use super::lane::Lane;
use super::pacing::Pacer;
use super::run_queue::{LockedQueue, QueueId, RunQueue};
use super::stats::Stopwatch;
use super::task::{PollOutcome, Runnable, WorkerState};
use crate::os;
use crate::os::epoll::Events;

/// How often a busy worker looks for I/O that no sleeper is watching.
const IO_INTERVAL: Duration = Duration::from_micros(50);
/// How many timers a worker fires before it polls a task, if all its lane's tasks are equals. Any other
/// lane has to know every task that is due before it can pick the highest.
const TIMER_BATCH: usize = 32;

pub struct Worker<'a> {
    scheduler: &'a Scheduler,
    lane: &'a Lane,
    run_queue: &'a RunQueue,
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
    /// Another run queue, and its count of polls when this worker last looked.
    observed: (&'a RunQueue, u64),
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
            spins: lane.index == 0 && lane.only_cpu.is_none(),
            pacer: (lane.level != 0).then(Pacer::default),
            stopwatch: Stopwatch::new(lane.index != 0),
            events,
            looked_for_io: None,
            until_balance: BALANCE_INTERVAL,
            observed: (run_queue, 0),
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
                WorkerState::Raised => {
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

    /// The next of the other run queues, in a ring. In a lane of one it is this worker's own.
    fn run_queue_after(&self, run_queue: &RunQueue) -> &'a RunQueue {
        let run_queues = &self.lane.run_queues;
        let after =
            |run_queue: &RunQueue| &run_queues[(run_queue.id.index() + 1) % run_queues.len()];
        match after(run_queue) {
            own if own.id == self.run_queue.id => after(own),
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
    fn next(&mut self, mut held: Option<LockedQueue<'a>>) -> Option<Runnable> {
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
