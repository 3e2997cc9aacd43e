//! One poll of a task, from taking its future to putting it back.

use std::mem::{self, ManuallyDrop};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use async_pi_sync::__private::{Thread, current};

use super::body::BoxedBody;
use super::cell::{Stage, State, Task, Woken};
use crate::context;
use crate::diagnostics::recorder::Kind;
use crate::scheduler::SeatId;
use crate::scheduler::pacing::SELF_WAKES;

/// The right, and the duty, to poll a `Running` task.
#[must_use]
pub struct Claim {
    task: Arc<Task>,
    work: Work,
}

pub(super) struct Work {
    body: BoxedBody,
    aborted: bool,
    blocking: bool,
    /// Its timers and descriptors have to follow it up to this lane.
    move_events: bool,
}

/// What a poll means for its worker.
#[derive(Default)]
pub struct Outcome {
    /// The thread still has its seat.
    pub seated: bool,
    /// It was left above its lane's level.
    pub raised: bool,
    /// The task went straight back into the worker's queue.
    pub again: bool,
    /// It keeps waking itself.
    pub spinning: bool,
}

impl Task {
    /// Makes a task that is in no queue `Running`.
    #[inline]
    pub(super) fn begin(
        &self,
        state: &mut State,
        thread: Option<&'static Thread>,
        seat: Option<SeatId>,
    ) -> Work {
        state.stage = Stage::Running { thread, seat };
        state.woken = Woken::No;
        self.record(|| Kind::PollBegan {
            cpu: seat.and_then(|seat| self.scheduler().lane(seat.lane).only_cpu),
        });
        if let (Some(thread), None) = (thread, seat) {
            self.scheduler()
                .set_level(thread, self.scheduler().lane_for(state.priority));
        }
        let move_events = self.outranks_its_events(state);
        if move_events {
            state.events_in = None;
        }
        let body = state
            .body
            .take()
            .expect("a task has its future between polls");
        Work {
            body,
            aborted: state.aborted,
            blocking: state.blocking,
            move_events,
        }
    }

    /// Ends the stage `Running`. From here on nobody else moves the thread for this task.
    #[inline]
    fn leave_thread(&self, state: &mut State, stage: Stage) -> Outcome {
        let Stage::Running {
            seat: Some(seat), ..
        } = mem::replace(&mut state.stage, stage)
        else {
            return Outcome::default();
        };
        let raised = self.scheduler().lane_for(state.priority).index != seat.lane;
        Outcome {
            seated: true,
            raised,
            ..Outcome::default()
        }
    }
}

impl Claim {
    #[inline]
    pub(super) fn new(task: Arc<Task>, work: Work) -> Self {
        Self { task, work }
    }

    #[inline]
    pub fn poll(self) -> Outcome {
        let Self { task, work } = self;
        // SAFETY: this is a second `Arc` without a count. It is never dropped, and only lent out as a
        // `&Waker` while `task` is alive.
        let waker = ManuallyDrop::new(Waker::from(unsafe { Arc::from_raw(Arc::as_ptr(&task)) }));
        context::TASK.with(|current| current.set(&task, || run(&task, work, &waker)))
    }
}

#[inline]
fn run(task: &Arc<Task>, work: Work, waker: &Waker) -> Outcome {
    let Work {
        mut body,
        aborted,
        blocking,
        move_events,
    } = work;
    if aborted {
        return cancel(task, body, waker);
    }
    if move_events {
        task.agent.wake_listeners();
    }
    let poll = || body.as_mut().poll(&mut Context::from_waker(waker));
    let polled = if blocking {
        current::block_as(&task.agent, poll)
    } else {
        current::poll_as(&task.agent, waker, poll)
    };
    let yielded = context::YIELDED.with(|yielded| yielded.take());
    if polled == Poll::Ready(()) {
        return finish(task, body);
    }

    let mut state = task.state.lock();
    if state.aborted {
        drop(state);
        return cancel(task, body, waker);
    }
    state.body = Some(body);
    task.record(|| Kind::PollEnded);
    let mut outcome = task.leave_thread(&mut state, Stage::Idle);
    state.self_wakes = if state.woken == Woken::ByItself {
        state.self_wakes % SELF_WAKES + 1
    } else {
        0
    };
    outcome.spinning = state.self_wakes == SELF_WAKES;
    if yielded || state.woken != Woken::No || task.outranks_its_events(&state) {
        let lane = task.enqueue(&mut state);
        drop(state);
        outcome.again = outcome.seated && !outcome.raised;
        if !outcome.again {
            task.scheduler().notify(lane);
        }
    }
    outcome
}

#[cold]
fn cancel(task: &Task, mut body: BoxedBody, waker: &Waker) -> Outcome {
    current::poll_as(&task.agent, waker, || body.as_mut().cancel());
    finish(task, body)
}

/// The task stays `Running`, where a boost can reach it, until its joiner has been woken.
fn finish(task: &Task, body: BoxedBody) -> Outcome {
    if let Some(recorder) = &task.scheduler().recorder {
        recorder.record_end(task);
    }
    let mut state = task.state.lock();
    state.finished = true;
    if state.detached {
        drop(state);
        // A result whose destructor panics has nobody to tell but the hook.
        let _ = panic::catch_unwind(AssertUnwindSafe(|| drop(body)));
    } else {
        state.body = Some(body);
        drop(state);
    }
    task.agent.end();
    task.leave_thread(&mut task.state.lock(), Stage::Done)
}
