//! A task, and its moves between waiting, a queue and a thread.
//!
//! | Stage     | Where a boost finds it | A wake                      | A new priority                     |
//! |-----------|------------------------|-----------------------------|------------------------------------|
//! | `Idle`    | nowhere to be moved    | queues it                   | queues it, if its timers must move |
//! | `Queued`  | in that seat's queue   | notifies the lane again     | queues it anew                     |
//! | `Running` | on that thread         | queues it after the poll    | moves the thread                   |
//! | `Done`    |                        |                             |                                    |
//!
//! 1. The stage changes only under the task's lock, and in the same step the task is linked into a queue
//!    or out of it. There is no "scheduled" bit that a preempted thread could leave half honoured.
//! 2. The one exception is a worker's pop, which comes before it takes the task's lock. So each queueing
//!    has a [`Turn`], and a boost that finds the task popped simply queues it again under the next.
//! 3. Whoever makes a task `Running` gets a [`Claim`], and with it the future. No lock is held while
//!    that is polled or dropped.

use std::panic::Location;
use std::sync::Arc;
use std::task::{Wake, Waker};

use async_pi_sync::__private::{
    Agent, Guard, Lock, LockEvent, LockEventKind, Schedule, Thread, registry,
};

use super::body::BoxedBody;
use super::claim::Claim;
use crate::diagnostics::recorder::Kind;
use crate::scheduler::ready_queue::{Links, ReadyQueue, Turn};
use crate::scheduler::{Lane, LaneIndex, Scheduler, SeatId};
use crate::{Priority, context};

pub struct Task {
    pub agent: Agent,
    pub(super) state: Lock<State>,
    pub links: Links,
    scheduler: Arc<Scheduler>,
    pub name: Option<Arc<str>>,
    pub location: &'static Location<'static>,
}

pub(super) struct State {
    /// The future, and then its result. `None` while claimed, and once the result is gone.
    pub body: Option<BoxedBody>,
    pub stage: Stage,
    pub turn: Turn,
    /// Its effective priority, as the graph last announced it.
    pub priority: Priority,
    /// The lowest lane that may hold one of its timers or descriptors.
    pub events_in: Option<LaneIndex>,
    /// The seat in whose queue it was last.
    pub last_seat: u16,
    /// How many polls in a row it has ended by calling its own waker.
    pub self_wakes: u8,
    pub woken: Woken,
    pub blocking: bool,
    pub aborted: bool,
    /// Its result is in `body`, or has been taken.
    pub finished: bool,
    /// Nobody will ask for the result.
    pub detached: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Stage {
    Idle,
    /// In the queue of this seat. A blocking task is in the one queue for those instead.
    Queued(SeatId),
    /// The seat is the thread's, until it falls below that lane. There is no thread during shutdown.
    Running {
        thread: Option<&'static Thread>,
        seat: Option<SeatId>,
    },
    Done,
}

/// Whether a task was woken during its current poll.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Woken {
    No,
    Yes,
    /// By the thread that polls it.
    ByItself,
}

/// What a new task is to be.
pub struct Spec {
    pub priority: Priority,
    pub name: Option<Arc<str>>,
    pub location: &'static Location<'static>,
    pub blocking: bool,
}

impl Task {
    #[track_caller]
    pub fn spawn(scheduler: &Arc<Scheduler>, spec: Spec, body: BoxedBody) -> Arc<Self> {
        let Spec {
            priority,
            name,
            location,
            blocking,
        } = spec;
        let state = State {
            body: Some(body),
            stage: Stage::Idle,
            turn: 0,
            priority,
            events_in: None,
            last_seat: 0,
            self_wakes: 0,
            woken: Woken::No,
            blocking,
            aborted: false,
            finished: false,
            detached: false,
        };
        let task = Arc::new(Self {
            agent: Agent::new(priority),
            state: Lock::new(state),
            links: Links::default(),
            scheduler: scheduler.clone(),
            name,
            location,
        });
        // A shutdown that does not find the task in the registry has closed the scheduler by now.
        registry::register(task.clone());
        if scheduler.is_closed() {
            task.shut_down();
        } else if blocking {
            task.start_blocking();
        } else {
            scheduler.prepare_for(priority);
            task.schedule(|| Woken::Yes);
        }
        task
    }

    #[track_caller]
    fn start_blocking(self: &Arc<Self>) {
        let mut state = self.state.lock();
        self.scheduler.rights.note_wanted(state.priority);
        let admitted = matches!(state.stage, Stage::Idle)
            && self
                .scheduler
                .blocking
                .admit(|queue| self.push(&mut state, queue, SeatId { lane: 0, index: 0 }));
        drop(state);
        if admitted && let Err(error) = self.scheduler.start_blocking(self) {
            self.shut_down();
            assert!(
                self.scheduler.is_closed(),
                "{error}. Lower `Builder::max_blocking_threads`, or raise the system's limit."
            );
        }
        self.scheduler.rights.log_refusal();
    }

    pub fn scheduler(&self) -> &Arc<Scheduler> {
        &self.scheduler
    }

    pub fn belongs_to(&self, scheduler: &Scheduler) -> bool {
        std::ptr::eq(&*self.scheduler, scheduler)
    }

    /// Has the task polled. `how` is asked only if it is being polled now.
    #[inline]
    fn schedule(self: &Arc<Self>, how: impl FnOnce() -> Woken) {
        let mut state = self.state.lock();
        let lane = match state.stage {
            Stage::Running {
                thread: Some(thread),
                ..
            } if state.blocking => return thread.parker().unpark(),
            _ if state.blocking => return,
            Stage::Idle => self.enqueue(&mut state),
            // Whoever queued it may have been preempted before waking a worker.
            Stage::Queued(seat) => self.scheduler.lane(seat.lane),
            Stage::Running { .. } => return state.woken = state.woken.max(how()),
            Stage::Done => return,
        };
        drop(state);
        self.scheduler.notify(lane);
    }

    /// Queues a task that is in no queue. The caller has to notify the lane.
    #[inline]
    pub(super) fn enqueue(self: &Arc<Self>, state: &mut State) -> &Lane {
        let lane = self.scheduler.lane_for(state.priority);
        // A worker keeps what it wakes, since that is where the data is.
        let index = match context::SEAT.with(|seat| seat.get()) {
            Some((scheduler, seat))
                if scheduler == self.scheduler.address() && seat.lane == lane.index =>
            {
                seat.index
            }
            _ if usize::from(state.last_seat) < lane.seats.len() => state.last_seat,
            _ => 0,
        };
        lane.seat(index).with_queue(|queue| {
            self.push(
                state,
                queue,
                SeatId {
                    lane: lane.index,
                    index,
                },
            )
        });
        lane
    }

    #[inline]
    fn push(self: &Arc<Self>, state: &mut State, queue: &mut ReadyQueue, seat: SeatId) {
        assert!(!matches!(state.stage, Stage::Queued(_)));
        self.record(|| Kind::Ready {
            cpu: self
                .scheduler
                .lane(seat.lane)
                .only_cpu
                .filter(|_| !state.blocking),
        });
        state.turn = state.turn.wrapping_add(1);
        (state.stage, state.last_seat) = (Stage::Queued(seat), seat.index);
        // SAFETY: the task was not `Queued`, so it is in no queue, and we hold its lock (rule 1).
        unsafe { queue.push(self.clone(), state.priority, state.turn) };
    }

    /// Makes a `Queued` task `Idle`.
    fn dequeue(self: &Arc<Self>, state: &mut State) {
        let Stage::Queued(seat) = state.stage else {
            return;
        };
        // SAFETY: the stage names the queue in which it was last pushed (rule 1).
        let remove = |queue: &mut ReadyQueue| unsafe { queue.remove(self) };
        // The caller has another reference, so this one drops nothing.
        drop(match state.blocking {
            true => self.scheduler.blocking.with_queue(remove),
            false => self
                .scheduler
                .lane(seat.lane)
                .seat(seat.index)
                .with_queue(remove),
        });
        state.stage = Stage::Idle;
    }

    /// Claims a task that was popped, unless it has been queued again since (rule 2).
    #[inline]
    pub fn claim(
        self: Arc<Self>,
        turn: Turn,
        thread: &'static Thread,
        seat: Option<SeatId>,
    ) -> Option<Claim> {
        let mut state = self.state.lock();
        if !matches!(state.stage, Stage::Queued(_)) || state.turn != turn {
            return None;
        }
        let work = self.begin(&mut state, Some(thread), seat);
        drop(state);
        Some(Claim::new(self, work))
    }

    /// Claims a blocking task that has not been queued, unless a shutdown came first.
    pub fn claim_unqueued(self: &Arc<Self>, thread: &'static Thread) -> Option<Claim> {
        let mut state = self.state.lock();
        matches!(state.stage, Stage::Idle)
            .then(|| Claim::new(self.clone(), self.begin(&mut state, Some(thread), None)))
    }

    pub fn set_base(&self, priority: Priority) {
        if !self.state.lock().blocking {
            self.scheduler.prepare_for(priority);
        }
        self.agent.set_base(priority);
    }

    pub fn abort(self: &Arc<Self>) {
        self.state.lock().aborted = true;
        self.schedule(|| Woken::Yes);
    }

    /// Drops the future here, or has the thread that is polling it do so afterwards.
    pub fn shut_down(self: &Arc<Self>) {
        let mut state = self.state.lock();
        state.aborted = true;
        self.dequeue(&mut state);
        if let Stage::Idle = state.stage {
            let work = self.begin(&mut state, None, None);
            drop(state);
            Claim::new(self.clone(), work).poll();
        }
    }

    /// The lane in which the task, which is being polled, should register a timer or a descriptor.
    pub fn lane_for_events(&self) -> &Lane {
        let mut state = self.state.lock();
        let lane = self.scheduler.lane_for(state.priority);
        state.events_in = Some(
            state
                .events_in
                .map_or(lane.index, |lowest| lowest.min(lane.index)),
        );
        drop(state);
        self.scheduler.ensure_open(lane);
        lane
    }

    /// Whether a lower lane than its own may hold one of its timers or descriptors.
    #[inline]
    pub(super) fn outranks_its_events(&self, state: &State) -> bool {
        state
            .events_in
            .is_some_and(|lowest| lowest < self.scheduler.lane_for(state.priority).index)
    }

    fn move_thread(&self, state: &mut Guard<'_, State>, lane: &Lane) {
        let Stage::Running {
            thread: Some(thread),
            seat,
        } = &mut state.stage
        else {
            return;
        };
        // The task may compute for long down there, and its old lane must not wait for that.
        if let Some(vacated) = seat.take_if(|seat| seat.lane > lane.index) {
            self.scheduler.replace_worker(vacated);
        }
        self.scheduler.set_level(thread, lane);
    }
}

impl Wake for Task {
    #[inline]
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    #[inline]
    fn wake_by_ref(self: &Arc<Self>) {
        let is_current =
            || context::with_task(|task| task.is_some_and(|task| Arc::ptr_eq(task, self)));
        self.schedule(|| {
            if is_current() {
                Woken::ByItself
            } else {
                Woken::Yes
            }
        });
    }
}

impl Schedule for Task {
    #[inline]
    fn agent(&self) -> &Agent {
        &self.agent
    }

    fn wake(self: Arc<Self>) -> Option<Waker> {
        self.schedule(|| Woken::Yes);
        None
    }

    fn reprioritize(self: Arc<Self>, effective: Priority) {
        let scheduler = &self.scheduler;
        let mut state = self.state.lock();
        let old = std::mem::replace(&mut state.priority, effective);
        let lane = scheduler.lane_for(effective);
        scheduler.rights.note_wanted(effective);
        self.record(|| Kind::Reprioritized);
        if effective > old && effective > self.agent.base() {
            lane.tally.note_boost();
        }
        match state.stage {
            Stage::Running { .. } if lane.index != scheduler.lane_for(old).index => {
                self.move_thread(&mut state, lane)
            }
            Stage::Queued(seat) if state.blocking => {
                // In one step, or the last thread could find the queue empty and leave.
                scheduler.blocking.with_queue(|queue| {
                    // SAFETY: a blocking task is only ever pushed in this queue.
                    if unsafe { queue.remove(&self) }.is_some() {
                        state.stage = Stage::Idle;
                        self.push(&mut state, queue, seat);
                    }
                });
            }
            Stage::Queued(_) => {
                self.dequeue(&mut state);
                scheduler.notify(self.enqueue(&mut state));
            }
            Stage::Idle if self.outranks_its_events(&state) => {
                scheduler.notify(self.enqueue(&mut state))
            }
            _ => {}
        }
    }

    fn observe(&self, event: LockEvent) {
        self.record(|| Kind::Lock(event));
        if event.kind == LockEventKind::Stolen {
            self.scheduler
                .lane_for(self.agent.effective())
                .tally
                .note_lock_steal();
        }
    }

    fn describe(&self) -> String {
        self.to_string()
    }
}
