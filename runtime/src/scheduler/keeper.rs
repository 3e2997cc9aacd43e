//! The thread that makes new threads, so that no boost has to.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_pi_kernel::Thread;

use super::Scheduler;
use super::pool::State;
use crate::rights::Overrun;

/// How long to wait after the system has refused a thread.
const RETRY: Duration = Duration::from_millis(10);

impl Scheduler {
    /// Starts the keeper, and the guard if there is call for one.
    pub(super) fn start_keeper(self: &Arc<Self>) -> io::Result<()> {
        self.start_guard();
        let keeper = self.start_service("pi-keeper", Self::keep)?;
        self.pool.state.lock().keeper = Some(keeper);
        Ok(())
    }

    fn start_guard(self: &Arc<Self>) {
        let scheduler = Arc::downgrade(self);
        self.rights.guard(&self.pool.settings.spawner, scheduler);
    }

    /// An audio library sets `RLIMIT_RTTIME` when it likes. Call on seeing the limit.
    pub fn heed_run_time_limit(&self) {
        if self.rights.lacks_guard() {
            self.pool.state.lock().wake_keeper();
        }
    }

    /// Call after queueing a closure that the limit may not be what holds back.
    pub fn hurry_keeper(&self) {
        let state = self.pool.state.lock();
        if let Some(keeper) = state
            .keeper
            .filter(|_| self.blocking.top_left_to_keeper().is_some())
        {
            self.set_keeper_level(keeper, &state);
            state.wake_keeper();
        }
    }

    /// The keeper runs at the level of the highest lane or closure that is waiting for it.
    pub(super) fn set_keeper_level(&self, keeper: &Thread, state: &State) {
        let lanes = state.vacancies.iter().map(|run_queue| run_queue.lane());
        let closure = self
            .blocking
            .top_left_to_keeper()
            .map(|top| self.lane_for(top).index);
        let lane = self.lane(lanes.chain(closure).max().unwrap_or(0));
        let cpus = &self.pool.settings.spawner.baseline.cpus;
        self.heed(keeper.assign(lane.level, cpus), lane);
    }

    fn keep(self: &Arc<Self>, keeper: &Thread) {
        let mut retry_at = None;
        loop {
            keeper.parker().park(retry_at.take());
            let Some(spares) = self.refill(keeper) else {
                return;
            };
            // Lanes come first, but a refusal there must not keep a closure from a spare.
            if spares.and(self.start_queued_closures()).is_err() {
                retry_at = Some(Instant::now() + RETRY);
            }
            self.set_keeper_level(keeper, &self.pool.state.lock());
            Thread::finish_lowering();
            self.start_guard();
            // A boost may have met a refusal, and could not log it.
            self.rights.log_refusal();
        }
    }

    /// Creates threads until no run queue is vacant and there are enough spares. `None` once the pool has closed.
    fn refill(self: &Arc<Self>, keeper: &Thread) -> Option<io::Result<()>> {
        loop {
            let mut state = self.pool.state.lock();
            if state.closed {
                state.keeper = None;
                return None;
            }
            self.set_keeper_level(keeper, &state);
            let is_short = state.spares.len() < self.pool.settings.spares;
            let needed = is_short || !state.vacancies.is_empty();
            drop(state);
            Thread::finish_lowering();
            if !needed {
                return Some(Ok(()));
            }
            if let Err(error) = self.add_spares(1, false) {
                return Some(Err(error));
            }
        }
    }
}

impl Overrun for Scheduler {
    fn overran(&self, thread: &'static Thread, level: u8) {
        if let Some(lane) = self.lanes.iter().find(|lane| lane.level == level) {
            lane.stats.note_overrun();
        }
        self.tasks().any(|task| task.demote_on(thread));
    }
}
