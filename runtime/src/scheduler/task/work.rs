//! Tells a clock that has been paused when a task is at work.

use super::{Stage, State, Task};
use crate::scheduler::test_clock::Work;

impl Task {
    pub fn work(&self) -> Work {
        match self.blocking {
            true => Work::Closure,
            false => Work::Future,
        }
    }

    /// Call after a change of stage.
    #[inline]
    pub(super) fn report_work(&self, state: &mut State) {
        let clock = &self.scheduler.test_clock;
        if !clock.was_paused() {
            return;
        }
        let is_at_work = !matches!(state.stage, Stage::Idle) && !self.body.is_delivered();
        if is_at_work {
            clock.note_poll();
        }
        match (
            std::mem::replace(&mut state.at_work, is_at_work),
            is_at_work,
        ) {
            (false, true) => clock.begin(self.work()),
            (true, false) => clock.end(self.work()),
            _ => {}
        }
    }

    /// Call at the first pause, and once the task has ended and has woken its joiner.
    #[inline]
    pub fn count_work(&self) {
        if self.scheduler.test_clock.was_paused() {
            self.report_work(self.scheduler.lock_home(self).state(self));
        }
    }
}
