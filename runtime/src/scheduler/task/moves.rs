//! How a task, its thread and its timers follow its priority from lane to lane.

use std::task::Waker;

use async_pi_graph::Schedule;
use async_pi_graph::inspect::{LockEvent, LockEventKind};
use async_pi_kernel::Thread;

use super::{EventsIn, Stage, State, Suspending, Task, Woken};
use crate::Priority;
use crate::scheduler::event::Event;
use crate::scheduler::{Lane, context};

impl Task {
    /// Has a spare replace the worker that is polling the task, which finishes the poll as a thread apart.
    pub fn vacate(&self) {
        if let Stage::Running { run_queue, .. } =
            &mut self.scheduler.lock_home(self).state(self).stage
            && let Some(vacated) = run_queue.take()
        {
            // Nobody may count on this thread to take what it queues.
            context::RUN_QUEUE.with(|own| own.set(own.get().filter(|&own| own != vacated)));
            self.scheduler.replace_worker(vacated);
        }
    }

    /// Has the task finish its poll as normal work, if that is under way on `thread`. Returns whether it is.
    pub fn demote_on(&self, thread: &Thread) -> bool {
        let mut queue = self.scheduler.lock_home(self);
        let state = queue.state(self);
        let is_there = matches!(state.stage, Stage::Running { thread: Some(own), .. } if std::ptr::eq(own, thread));
        // The one poll of a blocking task may last for good. It is raised again when it next awaits or locks.
        if is_there && !self.blocking {
            self.move_thread(state, self.scheduler.lane(0));
        }
        is_there
    }

    /// The lane in which the task, which is being polled, should register a timer or a descriptor.
    pub fn lane_for_events(&self) -> &Lane {
        let mut queue = self.scheduler.lock_home(self);
        let state = queue.state(self);
        let lane = self.scheduler.lane_for(state.priority);
        state.events_in = if self.has_left_its_events(state) {
            EventsIn::Several
        } else {
            EventsIn::Lane(lane.index)
        };
        drop(queue);
        self.scheduler.ensure_open(lane);
        lane
    }

    /// Whether a lane other than its own may hold one of its timers or descriptors.
    #[inline]
    pub(super) fn has_left_its_events(&self, state: &State) -> bool {
        state.events_in != EventsIn::Nowhere
            && state.events_in != EventsIn::Lane(self.scheduler.lane_for(state.priority).index)
    }

    fn move_thread(&self, state: &mut State, lane: &Lane) {
        let Stage::Running {
            thread: Some(thread),
            run_queue,
        } = &mut state.stage
        else {
            return;
        };
        // The task may compute for long down there, and its old lane must not wait for that.
        if let Some(vacated) = run_queue.take_if(|run_queue| run_queue.lane() > lane.index) {
            self.scheduler.replace_worker(vacated);
        }
        self.scheduler.set_level(thread, lane);
    }
}

impl Schedule for Task {
    fn wake(&self) -> Option<Waker> {
        self.schedule(|| Woken::Yes);
        None
    }

    fn reprioritize(&self, effective: Priority) {
        let scheduler = &self.scheduler;
        let lane = scheduler.lane_for(effective);
        scheduler.rights.note_wanted(effective);
        // Queues are locked from the lower lane up. Only this function moves a task between lanes.
        let from = self.entity.home().0.lane();
        // A blocking task keeps its home, and only its thread moves.
        let moves = !self.blocking && from != lane.index;
        let lower_home = (moves && lane.index < from).then(|| lane.nearest_run_queue().lock());
        let mut queue = scheduler.lock_home(self);
        self.record(|| Event::Reprioritized);
        queue.unlink(self);
        let old = std::mem::replace(&mut queue.state(self).priority, effective);
        if effective > old.max(self.agent.base()) {
            lane.stats.note_boost();
        }
        let changes_lane = lane.index != scheduler.lane_for(old).index;
        if moves {
            let mut new_home = lower_home.unwrap_or_else(|| lane.nearest_run_queue().lock());
            queue.hand_over(self, &mut new_home);
            queue = new_home;
        }

        let state = queue.state(self);
        match state.stage {
            Stage::Running {
                run_queue: Some(_), ..
            } if effective < old && state.suspending != Suspending::No => {
                return state.suspending = Suspending::Lowered;
            }
            Stage::Running { .. } if changes_lane => return self.move_thread(state, lane),
            Stage::Queued => state.stage = Stage::Idle,
            Stage::Idle if self.has_left_its_events(state) => {}
            _ => return,
        }
        self.make_ready(&mut queue);
        if !self.blocking {
            scheduler.notify(queue);
        } else if changes_lane {
            drop(queue);
            scheduler.hurry_keeper();
        }
    }

    fn blocks(&self) {
        // Its wait may lead to another task of this very lane, which then needs a worker.
        self.vacate();
    }

    fn suspends(&self, is_suspending: bool) {
        let mut queue = self.scheduler.lock_home(self);
        let state = queue.state(self);
        match (state.suspending, is_suspending) {
            (Suspending::Lowered, true) => {}
            (_, true) => state.suspending = Suspending::Yes,
            (before, false) => {
                state.suspending = Suspending::No;
                if before == Suspending::Lowered {
                    self.move_thread(state, self.scheduler.lane_for(state.priority));
                }
            }
        }
    }

    fn observe(&self, event: LockEvent) {
        self.record(|| Event::Lock(event));
        if event.kind == LockEventKind::Stolen {
            self.scheduler
                .lane_for(self.agent.effective())
                .stats
                .note_lock_steal();
        }
    }

    fn describe(&self) -> String {
        self.to_string()
    }
}
