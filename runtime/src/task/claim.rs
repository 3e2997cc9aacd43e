//! One poll of a task, from leaving its queue to going back or ending.

use std::task::{Context, Waker};

use async_pi_graph::current;
use async_pi_kernel::{Scoped, Thread, contain};

use super::cell::{Stage, State, TaskRef, Woken};
use super::waker::with_waker;
use crate::context;
use crate::diagnostics::recorder::Kind;
use crate::scheduler::pacing::SELF_WAKES;
use crate::scheduler::{Queue, Scheduler, Seat, SeatId};

/// The right, and the duty, to poll a `Running` task. A task has one at most, and none after it has ended.
#[must_use]
pub struct Claim {
    task: TaskRef,
    step: Step,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Poll,
    /// Its timers and descriptors have to follow it up to this lane.
    MoveEventsAndPoll,
    Cancel,
}

/// What a poll leaves for its worker.
pub struct Aftermath<'a> {
    pub standing: Standing,
    /// The worker's own queue, still locked, so that it can take the next task in the same hold.
    pub queue: Option<Queue<'a>>,
    /// The task is ready again at once.
    pub again: bool,
    /// It keeps waking itself.
    pub spinning: bool,
}

/// Where the thread is after a poll.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Seated,
    /// It has its seat, but is above the lane's level.
    Raised,
    Unseated,
}

impl Aftermath<'_> {
    const fn only(standing: Standing) -> Self {
        Self {
            standing,
            queue: None,
            again: false,
            spinning: false,
        }
    }
}

impl Claim {
    /// Makes a task `Running`. It has just been taken from `home`.
    #[inline(always)]
    pub fn new(
        task: TaskRef,
        home: &mut Queue<'_>,
        thread: Option<&'static Thread>,
        seat: Option<SeatId>,
    ) -> Self {
        let state = home.state(&task);
        assert!(!matches!(state.stage, Stage::Running { .. }));
        (state.stage, state.woken) = (Stage::Running { thread, seat }, Woken::No);
        task.record(|| Kind::PollBegan {
            cpu: task.only_cpu(state),
        });
        if let (Some(thread), None) = (thread, seat) {
            task.scheduler()
                .set_level(thread, task.scheduler().lane_for(state.priority));
        }
        let step = if state.aborted {
            Step::Cancel
        } else if task.outranks_its_events(state) {
            state.events_in = None;
            Step::MoveEventsAndPoll
        } else {
            Step::Poll
        };
        Self { task, step }
    }

    /// `seat` is where a worker claimed the task, and so is most likely still its home.
    #[inline(always)]
    pub fn poll<'a>(self, scheduler: &'a Scheduler, seat: Option<&'a Seat>) -> Aftermath<'a> {
        if self.step == Step::Cancel {
            return self.cancel(scheduler);
        }
        let (task, step) = (&self.task, self.step);
        let polled = enter(task, |waker| {
            if step == Step::MoveEventsAndPoll {
                task.agent.wake_listeners();
            }
            // SAFETY: this is the claim.
            let poll = || unsafe {
                task.body
                    .with(|body| body.poll(&mut Context::from_waker(waker)))
            };
            if task.blocking {
                current::block_as(&task.agent, poll)
            } else {
                current::poll_as(&task.agent, waker, poll)
            }
        });
        let yielded = context::YIELDED.with(|yielded| yielded.take());
        if polled.is_ready() {
            self.finish(scheduler)
        } else {
            self.suspend(scheduler, seat, yielded)
        }
    }

    #[inline(always)]
    fn suspend<'a>(
        self,
        scheduler: &'a Scheduler,
        seat: Option<&'a Seat>,
        yielded: bool,
    ) -> Aftermath<'a> {
        let task = self.task;
        let own = seat.map(Seat::lock).filter(|own| own.is_home_of(&task));
        let mut queue = own.unwrap_or_else(|| scheduler.lock_home(&task));
        let home = queue.id();
        let state = queue.state(&task);
        if state.aborted {
            drop(queue);
            return Self { task, ..self }.cancel(scheduler);
        }
        task.record(|| Kind::PollEnded);
        let (standing, seat) = standing(state, home);
        state.stage = Stage::Idle;
        state.self_wakes = if state.woken == Woken::ByItself {
            state.self_wakes % SELF_WAKES + 1
        } else {
            0
        };
        let spinning = state.self_wakes == SELF_WAKES;
        let again = yielded || state.woken != Woken::No || task.outranks_its_events(state);
        if again {
            task.note_queued(state);
        }
        queue.keep(task, again);

        if seat == Some(home) {
            return Aftermath {
                standing,
                queue: Some(queue),
                again,
                spinning,
            };
        }
        drop(queue);
        if again {
            scheduler.notify(home.lane());
        }
        Aftermath {
            standing,
            queue: None,
            again,
            spinning,
        }
    }

    #[cold]
    fn cancel(self, scheduler: &Scheduler) -> Aftermath<'_> {
        // SAFETY: this is the claim.
        let cancel = || unsafe { self.task.body.with(|body| body.cancel()) };
        enter(&self.task, |waker| {
            current::poll_as(&self.task.agent, waker, cancel)
        });
        self.finish(scheduler)
    }

    /// The task stays on the thread, where a boost can reach it, until its joiner has been woken.
    fn finish(self, scheduler: &Scheduler) -> Aftermath<'_> {
        let task = self.task;
        if let Some(recorder) = &scheduler.recorder {
            recorder.record_end(&task);
        }
        // SAFETY: the task stays `Running`, so there is no other claim.
        let unwanted = unsafe { task.body.deliver() };
        if let Some(result) = unwanted {
            enter(&task, |_| contain(|| drop(result)));
        }
        // Only the graph moves a task's thread.
        if !task.end() {
            return Aftermath::only(Standing::Seated);
        }
        let mut queue = scheduler.lock_home(&task);
        let home = queue.id();
        Aftermath::only(standing(queue.state(&task), home).0)
    }
}

/// Runs `body` as the current task, with its waker.
#[inline(always)]
fn enter<R>(task: &TaskRef, body: impl FnOnce(&Waker) -> R) -> R {
    Scoped::set(&context::TASK, task, || with_waker(task, body))
}

/// The standing and the seat of the thread that has polled a task whose home is now `home`.
#[inline]
fn standing(state: &State, home: SeatId) -> (Standing, Option<SeatId>) {
    match state.stage {
        Stage::Running {
            seat: Some(seat), ..
        } if seat.shares_lane_with(home) => (Standing::Seated, Some(seat)),
        Stage::Running {
            seat: Some(seat), ..
        } => (Standing::Raised, Some(seat)),
        _ => (Standing::Unseated, None),
    }
}
