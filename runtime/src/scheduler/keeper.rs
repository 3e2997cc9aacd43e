//! The thread that makes new spares, so that no boost has to.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_pi_kernel::Thread;

use super::Scheduler;
use super::pool::State;

/// How long to wait after the system has refused a thread.
const RETRY: Duration = Duration::from_millis(10);

impl Scheduler {
    pub(super) fn start_keeper(self: &Arc<Self>) -> io::Result<()> {
        let keeper = self.start_service("pi-keeper", Self::keep)?;
        self.pool.state.lock().keeper = Some(keeper);
        Ok(())
    }

    /// The keeper runs at the level of the highest lane that is waiting for it.
    pub(super) fn set_keeper_level(&self, keeper: &Thread, state: &State) {
        let lane = state
            .vacancies
            .iter()
            .map(|run_queue| run_queue.lane())
            .max()
            .unwrap_or(0);
        self.set_level(keeper, self.lane(lane));
    }

    fn keep(self: &Arc<Self>, keeper: &Thread) {
        let mut retry_at = None;
        loop {
            keeper.parker().park(retry_at.take());
            loop {
                let mut state = self.pool.state.lock();
                if state.closed {
                    state.keeper = None;
                    return;
                }
                self.set_keeper_level(keeper, &state);
                let needed =
                    !state.vacancies.is_empty() || state.spares.len() < self.pool.settings.spares;
                drop(state);
                Thread::finish_lowering();
                if !needed {
                    // A boost may have met a refusal, and could not log it.
                    self.rights.log_refusal();
                    break;
                }
                if self.add_spares(1, false).is_err() {
                    retry_at = Some(Instant::now() + RETRY);
                    break;
                }
            }
        }
    }
}
