//! One poll of a task, from leaving its queue to going back or ending.

use std::task::{Context, Waker};

use async_pi_graph::current;
use async_pi_kernel::{Scoped, Thread, contain};

use super::waker::with_waker;
use super::{EventsIn, Stage, State, Suspending, TaskRef, Woken};
use crate::scheduler::context;
use crate::scheduler::event::Event;
use crate::scheduler::pacing::SELF_WAKES;
use crate::scheduler::{LockedQueue, QueueId, RunQueue, Scheduler};

/// The right, and the duty, to poll a `Running` task. A task has one at most, and none after it has ended.
#[must_use]
pub struct Runnable {
    task: TaskRef,
    step: Step,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Poll,
    /// Its timers and descriptors have to follow it to this lane.
    MoveEventsAndPoll,
    Cancel,
}

/// What a poll leaves for its worker.
pub struct PollOutcome<'a> {
    pub worker_state: WorkerState,
    /// The worker's own queue, still locked, so that it can take the next task in the same hold.
    pub queue: Option<LockedQueue<'a>>,
    /// The task is ready again at once.
    pub again: bool,
    /// It keeps waking itself.
    pub spinning: bool,
}

/// Where the thread is after a poll.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WorkerState {
    Unchanged,
    /// It has its run queue, but may be above the lane's level.
    Raised,
    Replaced,
}

impl PollOutcome<'_> {
    const fn only(worker_state: WorkerState) -> Self {
        Self {
            worker_state,
            queue: None,
            again: false,
            spinning: false,
        }
    }
}

impl Runnable {
    /// Makes a task `Running`. It has just been taken from `home`.
    #[inline(always)]
    pub fn new(
        task: TaskRef,
        home: &mut LockedQueue<'_>,
        thread: Option<&'static Thread>,
        run_queue: Option<QueueId>,
    ) -> Self {
        let state = home.state(&task);
        assert!(!matches!(state.stage, Stage::Running { .. }));
        (state.stage, state.woken) = (Stage::Running { thread, run_queue }, Woken::No);
        state.suspending = Suspending::No;
        #[cfg(feature = "test-util")]
        task.report_work(state);
        task.record(|| Event::PollBegan {
            cpu: task.only_cpu(state),
        });
        if let (Some(thread), None) = (thread, run_queue) {
            task.scheduler()
                .set_level(thread, task.scheduler().lane_for(state.priority));
        }
        let step = if state.aborted {
            Step::Cancel
        } else if task.has_left_its_events(state) {
            state.events_in = EventsIn::Nowhere;
            Step::MoveEventsAndPoll
        } else {
            Step::Poll
        };
        Self { task, step }
    }

    /// `run_queue` is where a worker took the task, and so is most likely still its home.
    #[inline(always)]
    pub fn poll<'a>(
        self,
        scheduler: &'a Scheduler,
        run_queue: Option<&'a RunQueue>,
    ) -> PollOutcome<'a> {
        if self.step == Step::Cancel {
            return self.cancel(scheduler);
        }
        let (task, step) = (&self.task, self.step);
        let polled = enter(task, |waker| {
            if step == Step::MoveEventsAndPoll {
                task.agent.wake_listeners();
            }
            // SAFETY: this is the `Runnable`.
            let poll = || unsafe {
                task.body
                    .with(|body| body.poll(&mut Context::from_waker(waker)))
            };
            if task.blocking {
                current::block_as(task.agent, poll)
            } else {
                current::poll_as(task.agent, waker, poll)
            }
        });
        let yielded = context::YIELDED.with(|yielded| yielded.take());
        if polled.is_ready() {
            self.finish(scheduler)
        } else {
            self.suspend(scheduler, run_queue, yielded)
        }
    }

    #[inline(always)]
    fn suspend<'a>(
        self,
        scheduler: &'a Scheduler,
        run_queue: Option<&'a RunQueue>,
        yielded: bool,
    ) -> PollOutcome<'a> {
        let task = self.task;
        let own = run_queue
            .map(RunQueue::lock)
            .filter(|own| own.is_home_of(&task));
        let mut queue = own.unwrap_or_else(|| scheduler.lock_home(&task));
        let home = queue.id();
        let state = queue.state(&task);
        if state.aborted {
            drop(queue);
            return Self { task, ..self }.cancel(scheduler);
        }
        let (worker_state, run_queue) = worker_after_poll(state, home);
        state.stage = Stage::Idle;
        state.self_wakes = if state.woken == Woken::ByItself {
            state.self_wakes % SELF_WAKES + 1
        } else {
            0
        };
        let spinning = state.self_wakes == SELF_WAKES;
        let again = yielded || state.woken != Woken::No || task.has_left_its_events(state);
        if again {
            task.note_queued(state);
        } else {
            task.record(|| Event::PollEnded);
        }
        #[cfg(feature = "test-util")]
        task.report_work(state);
        if again {
            queue.push(task);
        } else {
            queue.put_aside(task);
        }

        if run_queue == Some(home) {
            return PollOutcome {
                worker_state,
                queue: Some(queue),
                again,
                spinning,
            };
        }
        if again {
            scheduler.notify(queue);
        }
        PollOutcome {
            worker_state,
            queue: None,
            again,
            spinning,
        }
    }

    #[cold]
    fn cancel(self, scheduler: &Scheduler) -> PollOutcome<'_> {
        // SAFETY: this is the `Runnable`.
        let cancel = || unsafe { self.task.body.with(|body| body.cancel()) };
        enter(&self.task, |waker| {
            current::poll_as(self.task.agent, waker, cancel)
        });
        self.finish(scheduler)
    }

    /// The task stays on the thread, where a boost can reach it, until its joiner has been woken.
    fn finish(self, scheduler: &Scheduler) -> PollOutcome<'_> {
        let task = self.task;
        task.record(|| Event::Ended);
        // SAFETY: the task stays `Running`, so there is no other `Runnable`.
        let unwanted = unsafe { task.body.deliver() };
        if let Some(result) = unwanted {
            enter(&task, |_| contain(|| drop(result)));
        }
        // Only the graph moves a task's thread, and the guard against `RLIMIT_RTTIME`.
        let may_have_moved = task.end() || task.agent.base().is_realtime();
        #[cfg(feature = "test-util")]
        task.count_work();
        if !may_have_moved {
            return PollOutcome::only(WorkerState::Unchanged);
        }
        let mut queue = scheduler.lock_home(&task);
        let home = queue.id();
        PollOutcome::only(worker_after_poll(queue.state(&task), home).0)
    }
}

/// Runs `body` as the current task, with its waker.
#[inline(always)]
fn enter<R>(task: &TaskRef, body: impl FnOnce(&Waker) -> R) -> R {
    Scoped::set(&context::TASK, task, || with_waker(task, body))
}

/// The state and the run queue of the thread that has polled a task whose home is now `home`.
#[inline]
fn worker_after_poll(state: &State, home: QueueId) -> (WorkerState, Option<QueueId>) {
    match state.stage {
        Stage::Running {
            run_queue: Some(run_queue),
            ..
        } if run_queue.shares_lane_with(home) && state.suspending != Suspending::Lowered => {
            (WorkerState::Unchanged, Some(run_queue))
        }
        Stage::Running {
            run_queue: Some(run_queue),
            ..
        } => (WorkerState::Raised, Some(run_queue)),
        _ => (WorkerState::Replaced, None),
    }
}
