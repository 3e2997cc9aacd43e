//! A lane: the seats of its workers, each with a ready queue, and its timers and I/O.

use std::ffi::CString;
use std::ops::{Deref, RangeInclusive};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use async_pi_sync::__private::shim::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
use async_pi_sync::__private::{Lock, Parker, Rank};

use super::idle::Idle;
use super::ready_queue::ReadyQueue;
use crate::Priority;
use crate::diagnostics::Tally;
use crate::driver::Driver;
use crate::os::cpus::CpuSet;
use crate::realtime::Rights;

/// 0 for the normal lane, and otherwise the lowest real-time level that the lane serves.
pub type LaneIndex = u8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SeatId {
    pub lane: LaneIndex,
    pub index: u16,
}

#[derive(Clone, Copy)]
pub struct LanePlan {
    pub workers: u16,
    pub cpus: CpuSet,
}

/// Keeps a value on cache lines of its own. x86-64 fetches them in pairs.
#[derive(Default)]
#[repr(align(128))]
pub struct Padded<T>(pub T);

impl<T> Deref for Padded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

pub struct Lane {
    pub index: LaneIndex,
    /// The `SCHED_FIFO` level of its workers, or 0.
    pub level: u8,
    pub priorities: RangeInclusive<Priority>,
    pub cpus: CpuSet,
    pub only_cpu: Option<usize>,
    pub thread_name: CString,
    pub seats: Box<[Seat]>,
    pub driver: Arc<Driver>,
    pub idle: Padded<Idle>,
    pub tally: Padded<Tally>,
    open: AtomicBool,
}

impl Lane {
    pub fn new(index: LaneIndex, rights: &Rights, plan: LanePlan) -> Self {
        let (priorities, name) = match Priority::try_realtime(index) {
            Err(_) => (
                Priority::MIN..=Priority::realtime(1).below(),
                "pi-normal".to_owned(),
            ),
            Ok(own) if rights.ceiling == 0 => (own..=Priority::MAX, "pi-rt-refused".to_owned()),
            Ok(own) if index == rights.last_lane() => {
                (own..=Priority::MAX, format!("pi-rt-{index}"))
            }
            Ok(own) => (own..=own, format!("pi-rt-{index}")),
        };
        Self {
            index,
            level: index.min(rights.ceiling),
            cpus: plan.cpus,
            only_cpu: plan.cpus.only(),
            thread_name: CString::new(name).expect("the name has no NUL"),
            seats: (0..plan.workers)
                .map(|_| Seat::new(priorities.clone()))
                .collect(),
            priorities,
            driver: Arc::new(Driver::new()),
            idle: Padded::default(),
            tally: Padded::default(),
            open: AtomicBool::new(false),
        }
    }

    /// Whether each seat has a worker, or is on the list of those that need one.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.open.load(Acquire)
    }

    pub(super) fn set_open(&self) {
        self.open.store(true, Release);
    }

    pub fn seat_ids(&self) -> impl Iterator<Item = SeatId> {
        (0..self.seats.len() as u16).map(|index| SeatId {
            lane: self.index,
            index,
        })
    }

    #[inline]
    pub fn seat(&self, index: u16) -> &Seat {
        &self.seats[usize::from(index)]
    }
}

/// A worker's place in a lane. The seat stays when its thread is replaced.
pub struct Seat {
    work: Padded<Work>,
    /// The rank of the queue's top priority plus one, or 0. Other workers read it before each poll, and
    /// it seldom changes.
    top: Padded<AtomicU8>,
    pub parker: Parker,
    pub asleep: AtomicBool,
}

/// What a seat's own worker writes at every poll.
struct Work {
    queue: Lock<ReadyQueue>,
    backlog: AtomicU32,
    polls: AtomicU64,
}

impl Seat {
    fn new(priorities: RangeInclusive<Priority>) -> Self {
        let queue = Lock::new(ReadyQueue::new(priorities));
        Self {
            work: Padded(Work {
                queue,
                backlog: AtomicU32::new(0),
                polls: AtomicU64::new(0),
            }),
            top: Padded::default(),
            parker: Parker::new(),
            asleep: AtomicBool::new(false),
        }
    }

    /// Uses the queue, and publishes what is in it afterwards.
    #[inline]
    pub fn with_queue<R>(&self, change: impl FnOnce(&mut ReadyQueue) -> R) -> R {
        let mut queue = self.work.queue.lock();
        let result = change(&mut queue);
        self.work.backlog.store(queue.len(), Relaxed);
        let top = queue.top().map_or(0, |top| top.rank() + 1);
        if top != self.top.load(Relaxed) {
            self.top.store(top, Relaxed);
        }
        result
    }

    /// Whether the queue has a task. Taking its lock orders the answer with every push.
    pub fn has_work(&self) -> bool {
        self.work.queue.lock().len() != 0
    }

    /// A recent value of the queue's top priority.
    #[inline]
    pub fn top(&self) -> Option<Priority> {
        self.top
            .load(Relaxed)
            .checked_sub(1)
            .map(Priority::from_rank)
    }

    /// A recent length of the queue.
    #[inline]
    pub fn backlog(&self) -> u32 {
        self.work.backlog.load(Relaxed)
    }

    /// How many polls have begun here.
    #[inline]
    pub fn polls(&self) -> u64 {
        self.work.polls.load(Relaxed)
    }

    /// Only the seat's worker may call this.
    #[inline]
    pub(super) fn count_poll(&self) -> u64 {
        let polls = self.polls() + 1;
        self.work.polls.store(polls, Relaxed);
        polls
    }
}
