//! Lanes, their workers, and the spare threads that stand in for those.

mod blocking;
mod closed;
pub mod context;
pub mod event;
mod idle;
mod keeper;
mod lane;
#[cfg(all(test, loom))]
mod loom_tests;
pub mod pacing;
mod pool;
mod pool_thread;
mod ready_queue;
mod run_queue;
mod stats;
pub mod task;
#[cfg(feature = "test-util")]
pub mod test_clock;
mod worker;

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Instant;

use async_pi_graph::Registered;
use async_pi_kernel::shim::AtomicBool;

use self::blocking::{Blocking, NO_LANE};
pub use self::closed::Closed;
use self::event::EventSink;
use self::idle::Urgency;
pub use self::lane::{Lane, LaneIndex, LanePlan};
use self::pool::Pool;
pub use self::pool::PoolSettings;
pub use self::run_queue::{LockedQueue, QueueId, RunQueue};
use self::task::{Task, TaskRef};
use crate::Priority;
use crate::rights::Rights;

/// Everything that a runtime's threads, tasks and handles share.
// Apart from its `Arc`'s counts, which spawns from outside write.
#[repr(align(128))]
pub struct Scheduler {
    /// One for each of the rights' bands, in use or not.
    pub lanes: Box<[Lane]>,
    pub rights: Rights,
    pub pool: Pool,
    pub blocking: Blocking,
    pub sink: Option<Box<dyn EventSink>>,
    #[cfg(feature = "test-util")]
    pub test_clock: test_clock::TestClock,
    /// What `compat` keeps with the runtime.
    #[cfg(feature = "compat")]
    pub extension: async_pi_kernel::Lock<Option<Arc<dyn std::any::Any + Send + Sync>>>,
    closed: AtomicBool,
}

impl Scheduler {
    /// A scheduler without threads. `plan` gives the workers and CPUs of each lane.
    pub fn new(
        rights: Rights,
        threads: PoolSettings,
        max_blocking: usize,
        sink: Option<Box<dyn EventSink>>,
        plan: impl Fn(LaneIndex) -> LanePlan,
    ) -> Arc<Self> {
        let lanes: Box<[_]> = (0..)
            .zip(&rights.bands.all)
            .map(|(index, band)| Lane::new(index, band, plan(index)))
            .collect();
        let run_queues = lanes.iter().map(|lane| lane.run_queues.len()).sum();
        let (pool, blocking) = (Pool::new(threads, run_queues), Blocking::new(max_blocking));
        Arc::new(Self {
            lanes,
            rights,
            pool,
            blocking,
            sink,
            #[cfg(feature = "test-util")]
            test_clock: Default::default(),
            #[cfg(feature = "compat")]
            extension: Default::default(),
            closed: AtomicBool::new(false),
        })
    }

    /// Starts the normal lane, those of `priorities`, and the spares, and waits until all are running.
    pub fn start(self: &Arc<Self>, priorities: impl Iterator<Item = Priority>) -> io::Result<()> {
        self.add_spares(self.pool.settings.spares, false)?;
        self.start_keeper()?;
        for priority in priorities.chain([Priority::MIN]) {
            self.open_for(priority)?;
        }
        self.pool.settings.spawner.await_started()
    }

    #[inline]
    pub fn lane_for(&self, priority: Priority) -> &Lane {
        self.lane(self.rights.bands.index_of(priority))
    }

    #[inline]
    pub fn lane(&self, index: LaneIndex) -> &Lane {
        &self.lanes[usize::from(index)]
    }

    #[inline]
    pub fn run_queue(&self, id: QueueId) -> &RunQueue {
        match id.lane() {
            NO_LANE => self.blocking.home(),
            lane => &self.lane(lane).run_queues[id.index()],
        }
    }

    /// Locks the run queue that guards `task`. If none does, that of the calling worker adopts it, or else its
    /// last one. It tries again only if another thread has moved the task.
    #[inline(always)]
    pub fn lock_home(&self, task: &Task) -> LockedQueue<'_> {
        loop {
            let (home, is_released) = task.entity.home();
            let own = context::RUN_QUEUE.with(Cell::get);
            let own = own.filter(|own| is_released && own.shares_lane_with(home));
            let mut queue = self.run_queue(own.unwrap_or(home)).lock();
            if is_released && queue.adopt(task, home) || queue.is_home_of(task) {
                return queue;
            }
        }
    }

    /// Gets ready for a task at `priority`. Unlike a boost, this may create threads and log.
    #[inline]
    pub fn prepare_for(self: &Arc<Self>, priority: Priority) -> &Lane {
        if priority.is_realtime() {
            // Without a new thread the lane opens as it would for a boost.
            let _ = self.open_for(priority);
        }
        self.lane_for(priority)
    }

    fn open_for(self: &Arc<Self>, priority: Priority) -> io::Result<()> {
        let lane = self.lane_for(priority);
        // The threads go to the spares first, and the lane opens under their lock. So nobody ever
        // finds it open while a preempted caller is still making its workers.
        let added = if lane.is_open() || !self.pool.settings.caller_can_create() {
            Ok(())
        } else {
            self.add_spares(lane.run_queues.len(), true)
        };
        self.ensure_open(lane);
        self.rights.note_wanted(priority);
        self.rights.log_refusal();
        added
    }

    /// Gives `lane` workers if it has none. It creates no thread, so a boost may call it.
    #[inline]
    pub fn ensure_open(&self, lane: &Lane) {
        if !lane.is_open() {
            self.open(lane);
        }
    }

    /// Unlocks a queue in which a task has become ready, and sees to it that a worker comes.
    #[inline]
    pub fn notify(&self, queue: LockedQueue<'_>) {
        let id = queue.id();
        drop(queue);
        let is_own = context::RUN_QUEUE.with(Cell::get) == Some(id);
        if is_own && context::DRIVING.with(Cell::get) {
            return;
        }
        let lane = self.lane(id.lane());
        self.ensure_open(lane);
        let urgency = if is_own { Urgency::Soon } else { Urgency::Now };
        lane.idle.notify(&lane.driver, urgency);
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.closed.load(Acquire)
    }

    /// The tasks that have not ended. No lock is held between them.
    pub fn tasks(&self) -> impl Iterator<Item = TaskRef> {
        async_pi_graph::tasks()
            .filter_map(Registered::downcast::<Task>)
            .filter(|task| task.belongs_to(self))
    }

    /// Drops every task and stops every thread. Polls and blocking closures under way are waited for,
    /// until `deadline` if there is one.
    pub fn shut_down(&self, deadline: Option<Instant>) {
        self.closed.store(true, Release);
        self.pool.close();
        let run_queues = self.lanes.iter().flat_map(|lane| &lane.run_queues);
        for run_queue in run_queues.chain([self.blocking.home()]) {
            // A spawn that has the lock after this sees the closing. An earlier one is found below.
            drop(run_queue.lock());
        }
        // Tasks go first: a blocking closure may be waiting for something that one of them holds.
        self.tasks().for_each(|task| task.shut_down());
        self.lanes.iter().for_each(Lane::close);
        self.pool.join(deadline);
        self.rights.close();
    }
}
