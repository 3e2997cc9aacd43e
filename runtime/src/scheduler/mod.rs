//! Lanes, their workers, and the spare threads that stand in for those.

mod blocking;
mod idle;
mod keeper;
mod lane;
#[cfg(all(test, loom))]
mod loom_tests;
mod member;
pub mod pacing;
mod padded;
mod pool;
pub mod ready_queue;
mod seat;
mod tether;
mod worker;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use async_pi_graph::{Registered, registry};
use async_pi_kernel::Rank;
use async_pi_kernel::shim::AtomicBool;

use self::blocking::{Blocking, NO_LANE};
pub use self::lane::{Lane, LaneIndex, LanePlan};
use self::pool::Pool;
pub use self::pool::ThreadSettings;
pub use self::seat::{Queue, Seat, SeatId};
pub use self::tether::Tether;
use crate::diagnostics::recorder::Recorder;
use crate::realtime::Rights;
use crate::task::{Task, TaskRef};
use crate::{Priority, context};

/// Everything that a runtime's threads, tasks and handles share.
// Apart from its `Arc`'s counts, which spawns from outside write.
#[repr(align(128))]
pub struct Scheduler {
    /// The normal lane, and then one for each level that may be granted, in use or not. The last takes
    /// all the levels above it too.
    pub lanes: Box<[Lane]>,
    pub rights: Rights,
    pub pool: Pool,
    pub blocking: Blocking,
    pub recorder: Option<Recorder>,
    closed: AtomicBool,
}

impl Scheduler {
    /// A scheduler without threads. `plan` gives the workers and CPUs of each lane.
    pub fn new(
        rights: Rights,
        threads: ThreadSettings,
        max_blocking: usize,
        recorder: Option<Recorder>,
        plan: impl Fn(LaneIndex) -> LanePlan,
    ) -> Arc<Self> {
        let last = rights.last_lane();
        let lanes: Box<[_]> = (0..=last)
            .map(|index| Lane::new(index, &rights, plan(index)))
            .collect();
        let seats = lanes.iter().map(|lane| lane.seats.len()).sum();
        let (pool, blocking) = (Pool::new(threads, seats), Blocking::new(max_blocking));
        Arc::new(Self {
            lanes,
            rights,
            pool,
            blocking,
            recorder,
            closed: AtomicBool::new(false),
        })
    }

    /// Starts the normal lane, those of `priorities`, and the spares, and waits until all are running.
    pub fn start(self: &Arc<Self>, priorities: impl Iterator<Item = Priority>) -> io::Result<()> {
        self.start_keeper()?;
        self.add_spares(self.pool.settings.spares, false)?;
        for priority in priorities.chain([Priority::MIN]) {
            self.open_for(priority)?;
        }
        self.pool.await_started();
        Ok(())
    }

    #[inline]
    pub fn lane_for(&self, priority: Priority) -> &Lane {
        &self.lanes[usize::from(priority.kernel_level()).min(self.lanes.len() - 1)]
    }

    #[inline]
    pub fn lane(&self, index: LaneIndex) -> &Lane {
        &self.lanes[usize::from(index)]
    }

    #[inline]
    pub fn seat(&self, id: SeatId) -> &Seat {
        match id.lane() {
            NO_LANE => self.blocking.home(),
            lane => &self.lane(lane).seats[id.index()],
        }
    }

    /// Locks the seat that guards `task`. It tries again only if another thread has moved the task.
    #[inline(always)]
    pub fn lock_home(&self, task: &Task) -> Queue<'_> {
        loop {
            let queue = self.seat(task.residence.home()).lock();
            if queue.is_home_of(task) {
                return queue;
            }
        }
    }

    /// Moves a task that is not queued from `home` to the calling worker's seat, if that is in the same lane
    /// and free. Returns its home.
    #[inline]
    pub fn draw_near<'a>(&'a self, task: &Task, mut home: Queue<'a>) -> Queue<'a> {
        let own = context::SEAT.with(|seat| seat.get());
        let own = own.filter(|&own| own != home.id() && own.shares_lane_with(home.id()));
        let Some(mut own) = own.and_then(|own| self.seat(own).try_lock()) else {
            return home;
        };
        home.hand_over(task, &mut own);
        own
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
        let added = if lane.is_open() {
            Ok(())
        } else {
            self.add_spares(lane.seats.len(), true)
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

    /// Call after queueing a task in `lane`.
    #[inline]
    pub fn notify(&self, lane: LaneIndex) {
        let lane = self.lane(lane);
        self.ensure_open(lane);
        lane.idle.notify(&lane.seats);
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.closed.load(Acquire)
    }

    /// The tasks that have not ended. No lock is held between them.
    pub fn tasks(&self) -> impl Iterator<Item = TaskRef> {
        registry::tasks()
            .filter_map(Registered::downcast::<Task>)
            .filter(|task| task.belongs_to(self))
    }

    /// Drops every task and stops every thread. Polls and blocking closures under way are waited for.
    pub fn shut_down(&self) {
        self.closed.store(true, Release);
        self.pool.close();
        let seats = self.lanes.iter().flat_map(|lane| &lane.seats);
        for seat in seats.chain([self.blocking.home()]) {
            // A spawn that has the seat after this sees the closing. The task of an earlier one is seen below.
            drop(seat.lock());
            seat.parker.unpark();
        }
        // Tasks go first: a blocking closure may be waiting for something that one of them holds.
        self.tasks().for_each(|task| task.shut_down());
        self.pool.join();
    }
}
