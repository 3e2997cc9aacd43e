//! A lane: the run queues of its workers, and its timers and I/O.

use std::ffi::{CStr, CString};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use async_pi_kernel::CpuSet;
use async_pi_kernel::shim::AtomicBool;

use super::context;
use super::idle::Idle;
use super::run_queue::RunQueue;
use super::stats::Stats;
use crate::Priority;
use crate::driver::Driver;
use crate::padded::Padded;
use crate::rights::Band;

/// 0 for the normal lane, and upwards from there for the real-time ones.
pub type LaneIndex = u8;

pub const SPARE_NAME: &CStr = c"pi-spare";

#[derive(Clone)]
pub struct LanePlan {
    pub workers: u16,
    pub cpus: CpuSet,
    pub wake_early: Duration,
}

pub struct Lane {
    pub index: LaneIndex,
    /// The kernel level of its workers, or 0.
    pub level: u8,
    pub priorities: RangeInclusive<Priority>,
    pub cpus: CpuSet,
    pub only_cpu: Option<usize>,
    pub thread_name: CString,
    /// Of a thread that has lost its run queue here, and waits at this level as a spare.
    pub spare_name: CString,
    pub run_queues: Box<[RunQueue]>,
    pub driver: Arc<Driver>,
    pub idle: Padded<Idle>,
    pub stats: Padded<Stats>,
    open: AtomicBool,
}

impl Lane {
    pub fn new(index: LaneIndex, band: &Band, plan: LanePlan) -> Self {
        let Band {
            priorities,
            own,
            level,
        } = band.clone();
        let (name, spare_name) = match (index, level) {
            (0, _) => ("pi-normal".to_owned(), SPARE_NAME.into()),
            (_, 0) => ("pi-rt-refused".to_owned(), SPARE_NAME.into()),
            _ => (format!("pi-rt-{own}"), c_string(format!("pi-spare-{own}"))),
        };
        let driver = Arc::new(Driver::new(plan.workers.into()));
        // Loom does not model epoll.
        if index == 0 && plan.workers > 1 && !cfg!(loom) {
            driver.reactor.open();
        }
        Self {
            index,
            level,
            only_cpu: plan.cpus.only(),
            cpus: plan.cpus,
            thread_name: c_string(name),
            spare_name,
            run_queues: RunQueue::row(index, plan.workers, &priorities),
            priorities,
            driver,
            idle: Padded(Idle::new(index == 0, plan.wake_early)),
            stats: Padded::default(),
            open: AtomicBool::new(false),
        }
    }

    /// Whether each run queue has a worker, or is on the list of those that need one.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.open.load(Acquire)
    }

    pub(super) fn set_open(&self) {
        self.open.store(true, Release);
    }

    /// Whether a short spin can pay: it has no deadlines, and another CPU to make progress on.
    #[inline]
    pub fn favours_throughput(&self) -> bool {
        self.index == 0 && self.only_cpu.is_none()
    }

    /// Wakes its workers, and whoever else still waits for its timers and descriptors.
    pub(super) fn close(&self) {
        self.driver.close();
        self.idle.leave_futex();
    }

    /// The calling worker's run queue if it is in this lane, where the data is, or else the first.
    #[inline]
    pub fn nearest_run_queue(&self) -> &RunQueue {
        let first = &self.run_queues[0];
        let own = context::RUN_QUEUE
            .with(|run_queue| run_queue.get())
            .filter(|own| own.shares_lane_with(first.id));
        own.map_or(first, |own| &self.run_queues[own.index()])
    }
}

fn c_string(name: String) -> CString {
    CString::new(name).expect("the name has no NUL")
}
