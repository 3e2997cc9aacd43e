//! Which workers of a lane have nothing to do, and whom to wake when that changes.
//!
//! A worker is *busy*, *searching* or *asleep*. Whoever queues a task wakes a sleeper unless someone is
//! searching. In return a worker that stops searching, to sleep or to work, looks at every queue under
//! its lock afterwards. A searching worker may doze beside a busy one, and then wakes by itself.
//!
//! One sleeper is the *watcher*, whose sleep also ends for the lane's timers and descriptors.
//!
//! Only a worker changes its own state, so a waker that is preempted half-way has changed nothing that
//! would keep the next one from waking it again.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use async_pi_kernel::shim::{AtomicBool, AtomicU32, AtomicU64};

use super::context;
use super::lane::Lane;
use super::run_queue::RunQueue;
use crate::driver::timers::Moment;
use crate::os;
use crate::os::epoll::Events;

const SEARCHING: u32 = 1;
const ASLEEP: u32 = 1 << 16;

pub struct Idle {
    /// Two counts, in units of [`SEARCHING`] and [`ASLEEP`].
    workers: AtomicU32,
    /// The watcher's run queue plus one, or 0.
    watcher: AtomicU32,
    watches_until: AtomicU64,
    watches_io: AtomicBool,
}

impl Default for Idle {
    fn default() -> Self {
        Self {
            workers: AtomicU32::new(0),
            watcher: AtomicU32::new(0),
            watches_until: AtomicU64::new(Moment::NEVER.0),
            watches_io: AtomicBool::new(false),
        }
    }
}

impl Idle {
    /// Sees to it that an idle worker, if there is one, looks for work.
    #[inline]
    pub fn notify(&self, run_queues: &[RunQueue]) {
        if self.needs_waking() {
            self.wake_one(run_queues);
        }
    }

    #[inline]
    fn needs_waking(&self) -> bool {
        let workers = self.workers.load(SeqCst);
        workers >= ASLEEP && workers.is_multiple_of(ASLEEP)
    }

    fn wake_one(&self, run_queues: &[RunQueue]) {
        let watcher = self.watcher();
        let mut sleepers = run_queues
            .iter()
            .enumerate()
            .filter(|(_, run_queue)| run_queue.asleep.load(SeqCst));
        let Some(first) = sleepers.next() else { return };
        let (_, run_queue) = if Some(first.0) == watcher {
            sleepers.next().unwrap_or(first)
        } else {
            first
        };
        let own = context::RUN_QUEUE
            .with(Cell::get)
            .filter(|own| own.shares_lane_with(run_queue.id));
        let say = |is_waking| {
            own.inspect(|own| run_queues[own.index()].is_waking.store(is_waking, Relaxed))
        };
        say(true);
        run_queue.parker.unpark();
        say(false);
    }

    fn watcher(&self) -> Option<usize> {
        (self.watcher.load(SeqCst) as usize).checked_sub(1)
    }

    pub fn has_watcher(&self) -> bool {
        self.watcher().is_some()
    }

    pub fn timer_set(&self, run_queues: &[RunQueue], at: Moment) {
        self.alert_watcher(run_queues, || at.0 < self.watches_until.load(SeqCst));
    }

    pub fn descriptor_awaited(&self, run_queues: &[RunQueue]) {
        self.alert_watcher(run_queues, || !self.watches_io.load(SeqCst));
    }

    fn alert_watcher(&self, run_queues: &[RunQueue], would_miss_it: impl FnOnce() -> bool) {
        match self.watcher() {
            Some(watcher) if would_miss_it() => run_queues[watcher].parker.unpark(),
            Some(_) => {}
            None => self.notify(run_queues),
        }
    }

    /// Returns how many others are searching.
    pub fn begin_search(&self) -> u32 {
        self.workers.fetch_add(SEARCHING, SeqCst) % ASLEEP
    }

    /// The caller has found a task. It has to [`pass_on`](Self::pass_on) before it polls that.
    pub fn end_search(&self) {
        self.workers.fetch_sub(SEARCHING, SeqCst);
    }

    /// Leaves whatever else there is to a sleeper, as the caller's poll may be long.
    pub fn pass_on(&self, lane: &Lane) {
        if self.needs_waking()
            && (lane.driver.is_active() && !self.has_watcher()
                || lane.run_queues.iter().any(RunQueue::has_work))
        {
            self.wake_one(&lane.run_queues);
        }
    }

    /// Puts a searching worker to sleep, unless a queue has work. It is searching again afterwards.
    pub fn sleep(&self, lane: &Lane, run_queue: &RunQueue, events: &mut Events) {
        run_queue.asleep.store(true, SeqCst);
        self.workers.fetch_add(ASLEEP - SEARCHING, SeqCst);
        let mut reactor = None;
        if lane.run_queues.iter().any(RunQueue::has_work) {
            // It came while this worker still counted as searching.
        } else if self
            .watcher
            .compare_exchange(0, run_queue.id.index() as u32 + 1, SeqCst, SeqCst)
            .is_err()
        {
            run_queue.parker.park(None);
        } else {
            // Between watches these two say "nothing", so whoever adds something after the reads here
            // finds a reason to unpark.
            let until = lane.driver.timers.earliest();
            reactor = lane.driver.busy_reactor();
            self.watches_until.store(until.0, SeqCst);
            self.watches_io.store(reactor.is_some(), SeqCst);
            if lane.level == 0 && until != Moment::NEVER && reactor.is_none() {
                os::thread::drop_timer_slack();
            }
            lane.driver
                .sleep(&run_queue.parker, until, reactor.as_deref(), events);
            self.watches_until.store(Moment::NEVER.0, SeqCst);
            self.watches_io.store(false, SeqCst);
            self.watcher.store(0, SeqCst);
        }
        self.workers.fetch_sub(ASLEEP - SEARCHING, SeqCst);
        run_queue.asleep.store(false, SeqCst);
        if let Some(reactor) = reactor {
            reactor.deliver(events);
        }
    }
}
