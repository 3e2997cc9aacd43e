//! A task, and its moves between waiting, a queue and a thread.
//!
//! | Stage     | A wake                   | A new priority                     |
//! |-----------|--------------------------|------------------------------------|
//! | `Idle`    | queues it                | queues it, if its timers must move |
//! | `Queued`  | notifies the lane again  | queues it anew                     |
//! | `Running` | queues it after the poll | moves its thread                   |
//!
//! 1. Its home is a run queue in the lane of its priority, and that run queue's lock guards its [`State`].
//!    While it waits it may have none, and the first to lock it gives it one in the same lane.
//! 2. Its stage changes in the same hold of that lock in which it is linked into the queue or out of it.
//!    There is no "scheduled" bit that a preempted thread could leave half honoured.
//! 3. Whoever makes it `Running` gets a [`Runnable`], and with it the future. No lock is held while that is
//!    polled or dropped.

pub mod body;
mod body_cell;
mod inspect;
mod moves;
mod runnable;
mod waker;
#[cfg(feature = "test-util")]
mod work;

use std::io;
use std::panic::Location;
use std::sync::Arc;

use async_pi_graph::{Agent, Registered};
use async_pi_kernel::Thread;

use self::body::BoxedBody;
use self::body_cell::BodyCell;
pub use self::inspect::TaskState;
pub use self::runnable::{PollOutcome, Runnable, WorkerState};
use super::context;
use super::event::Event;
use super::ready_queue::Entity;
use super::{LaneIndex, LockedQueue, QueueId, Scheduler};
use crate::Priority;
use crate::scheduler::Closed;

pub type TaskRef = Registered<Task>;

/// One word, which keeps a task within its slot.
pub type Name = Arc<String>;

pub struct Task {
    pub agent: &'static Agent,
    pub entity: Entity,
    pub body: BodyCell,
    scheduler: Arc<Scheduler>,
    name: Option<Name>,
    pub location: &'static Location<'static>,
    blocking: bool,
}

pub struct State {
    stage: Stage,
    /// How many times it has been queued.
    turn: u32,
    /// Its effective priority, as the graph last announced it.
    pub priority: Priority,
    events_in: EventsIn,
    /// How many polls in a row it has ended by calling its own waker.
    self_wakes: u8,
    woken: Woken,
    suspending: Suspending,
    aborted: bool,
    /// It is in `block_in_place`.
    in_place: bool,
    /// As the paused clock last heard.
    #[cfg(feature = "test-util")]
    at_work: bool,
}

#[derive(Clone, Copy)]
enum Stage {
    Idle,
    Queued,
    /// The run queue is the thread's, until it falls below that lane. There is no thread during shutdown. A
    /// task that has ended stays in this stage, as its priority no longer changes.
    Running {
        thread: Option<&'static Thread>,
        run_queue: Option<QueueId>,
    },
}

/// Which lanes may hold a task's timers and descriptors.
#[derive(Clone, Copy, PartialEq)]
enum EventsIn {
    Nowhere,
    Lane(LaneIndex),
    Several,
}

/// Whether a task has said that its current poll is about to end.
#[derive(Clone, Copy, PartialEq)]
enum Suspending {
    No,
    Yes,
    /// And it has been lowered since, but not its thread.
    Lowered,
}

/// Whether a task was woken during its current poll.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Woken {
    No,
    Yes,
    /// By the thread that polls it.
    ByItself,
}

/// What a new task is to be.
pub struct Spec {
    pub priority: Priority,
    pub name: Option<Name>,
    pub location: &'static Location<'static>,
    pub blocking: bool,
}

impl Task {
    /// A blocking task then has to be [started](Self::start_thread).
    pub fn spawn(scheduler: &Arc<Scheduler>, spec: Spec, body: BoxedBody) -> TaskRef {
        let Spec {
            priority,
            name,
            location,
            blocking,
        } = spec;
        let home = if blocking {
            scheduler.blocking.home()
        } else {
            scheduler.prepare_for(priority).nearest_run_queue()
        };
        let (stage, woken) = (Stage::Idle, Woken::No);
        let state = State {
            stage,
            turn: 0,
            priority,
            events_in: EventsIn::Nowhere,
            self_wakes: 0,
            woken,
            suspending: Suspending::No,
            aborted: false,
            in_place: false,
            #[cfg(feature = "test-util")]
            at_work: false,
        };
        let [task, kept] = Registered::new(priority, |agent| Self {
            agent,
            entity: Entity::new(home.id, state),
            body: BodyCell::new(body),
            scheduler: scheduler.clone(),
            name,
            location,
            blocking,
        });

        let mut queue = home.lock();
        // A shutdown that has missed the task, in the registry or here, has closed the scheduler by now.
        let closed = scheduler.is_closed();
        queue.keep(kept);
        if closed {
            drop(queue);
            task.shut_down();
        } else if !blocking {
            task.make_ready(&mut queue);
            scheduler.notify(queue);
        }
        task
    }

    /// Finds a thread for a new blocking task, or cancels it. One that is `pinned` never queues for one.
    pub fn start_thread(&self, pinned: bool) -> io::Result<()> {
        self.scheduler.rights.note_wanted(self.agent.base());
        self.scheduler.rights.log_refusal();
        let started = match pinned {
            _ if self.scheduler.is_closed() => Err(Closed.into()),
            true => self.scheduler.start_pinned(self),
            false => self.scheduler.start_blocking(self),
        };
        started.inspect_err(|_| self.shut_down())
    }

    #[inline]
    pub fn scheduler(&self) -> &Arc<Scheduler> {
        &self.scheduler
    }

    pub fn belongs_to(&self, scheduler: &Scheduler) -> bool {
        std::ptr::eq(&*self.scheduler, scheduler)
    }

    /// Has the task polled. `how` is asked only if it is being polled now.
    #[inline]
    fn schedule(&self, how: impl FnOnce() -> Woken) {
        let mut queue = self.scheduler.lock_home(self);
        let state = queue.state(self);
        match state.stage {
            Stage::Running { thread, run_queue } => {
                state.woken = state.woken.max(how());
                // A thread that is no worker may be asleep in a blocking call, on this task's behalf.
                if let (Some(thread), None) = (thread, run_queue) {
                    thread.parker().unpark();
                }
                return;
            }
            _ if self.blocking => return,
            Stage::Idle => self.make_ready(&mut queue),
            // Whoever queued it may have been preempted before waking a worker.
            Stage::Queued => {}
        }
        self.scheduler.notify(queue);
    }

    #[inline]
    fn wake_by_waker(&self) {
        let is_current =
            || context::with_task(|task| task.is_some_and(|task| std::ptr::eq(&**task, self)));
        self.schedule(|| {
            if is_current() {
                Woken::ByItself
            } else {
                Woken::Yes
            }
        });
    }

    /// Queues the task if it is `Idle`. The caller has to notify the lane.
    #[inline(always)]
    pub fn make_ready(&self, queue: &mut LockedQueue<'_>) {
        let state = queue.state(self);
        if let Stage::Idle = state.stage {
            self.note_queued(state);
            queue.link(self);
        }
    }

    #[inline]
    fn note_queued(&self, state: &mut State) {
        (state.stage, state.turn) = (Stage::Queued, state.turn.wrapping_add(1));
        #[cfg(feature = "test-util")]
        self.report_work(state);
        self.record(|| Event::Ready {
            cpu: self.only_cpu(state),
        });
    }

    pub fn set_base(&self, priority: Priority) {
        if !self.blocking {
            self.scheduler.prepare_for(priority);
        }
        self.agent.set_base(priority);
    }

    pub fn abort(&self) {
        if self.blocking {
            // It may have no thread for a long time yet, and a closure that has not begun holds nothing.
            return self.shut_down();
        }
        self.scheduler.lock_home(self).state(self).aborted = true;
        self.schedule(|| Woken::Yes);
    }

    /// Drops the future here, or has the thread that is polling it do so afterwards.
    pub fn shut_down(&self) {
        let mut queue = self.scheduler.lock_home(self);
        queue.state(self).aborted = true;
        let runnable = queue
            .take(self)
            .map(|task| Runnable::new(task, &mut queue, None, None));
        drop(queue);
        match runnable {
            Some(runnable) => drop(runnable.poll(&self.scheduler, None)),
            // A pinned task sleeps in its one poll.
            None if self.blocking => self.schedule(|| Woken::No),
            None => {}
        }
    }

    pub fn is_aborted(&self) -> bool {
        self.scheduler.lock_home(self).state(self).aborted
    }

    /// Whether it is blocking in the middle of a poll.
    pub fn is_in_place(&self) -> bool {
        !self.blocking && self.scheduler.lock_home(self).state(self).in_place
    }

    /// Says whether the task is in `block_in_place`, and returns whether it was.
    pub fn set_in_place(&self, in_place: bool) -> bool {
        let mut queue = self.scheduler.lock_home(self);
        std::mem::replace(&mut queue.state(self).in_place, in_place)
    }
}
