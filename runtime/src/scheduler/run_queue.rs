//! A worker's queue, with its lock. It stays in the lane when the worker's thread is replaced.

use std::ops::{Deref, DerefMut, RangeInclusive};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use async_pi_kernel::shim::{AtomicU8, AtomicU64};
use async_pi_kernel::{Guard, Lock, Rank};

use super::lane::LaneIndex;
use super::ready_queue::ReadyQueue;
use crate::Priority;
use crate::padded::Padded;

/// For about how many nanoseconds the top tasks of a queue are left to its own worker.
const NEGLECT: u64 = 1 << 20;

/// Names a run queue within the whole process.
///
/// | Bits  | Field                                     |
/// |-------|-------------------------------------------|
/// | 62–24 | a number that only this lane has          |
/// | 23–16 | the lane's index                          |
/// | 15–0  | its index in the lane                     |
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueId(u64);

impl QueueId {
    #[inline]
    pub fn lane(self) -> LaneIndex {
        (self.0 >> 16) as LaneIndex
    }

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0 as u16)
    }

    #[inline]
    pub fn shares_lane_with(self, other: Self) -> bool {
        self.0 >> 16 == other.0 >> 16
    }

    #[inline]
    pub(super) fn bits(self) -> u64 {
        self.0
    }

    #[inline]
    pub(super) fn from_bits(bits: u64) -> Self {
        Self(bits)
    }
}

pub struct RunQueue {
    work: Padded<Work>,
    hint: Padded<Hint>,
    pub id: QueueId,
}

/// What other workers read before each poll. It seldom changes.
#[derive(Default)]
struct Hint {
    /// The rank of the queue's top priority plus one, or 0.
    top: AtomicU8,
    /// When its worker last took a task of that priority, in units of [`NEGLECT`].
    served: std::sync::atomic::AtomicU64,
}

/// What a run queue's own worker writes at every poll.
struct Work {
    queue: Lock<ReadyQueue>,
    /// Only a hint, so loom need not see it.
    backlog: AtomicU32,
    polls: AtomicU64,
}

impl RunQueue {
    /// The run queues of one lane.
    pub fn row(lane: LaneIndex, count: u16, priorities: &RangeInclusive<Priority>) -> Box<[Self]> {
        static ROWS: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
        let row = ROWS.fetch_add(1, Relaxed);
        assert!(row < 1 << 39, "this process has made too many runtimes");
        let run_queue = |index| {
            let id = QueueId(row << 24 | u64::from(lane) << 16 | u64::from(index));
            // SAFETY: no other call gets this row, and no other run queue in it this index.
            let queue = Lock::new(unsafe { ReadyQueue::new(id, priorities.clone()) });
            let work = Padded(Work {
                queue,
                backlog: AtomicU32::new(0),
                polls: AtomicU64::new(0),
            });
            Self {
                work,
                hint: Padded::default(),
                id,
            }
        };
        (0..count).map(run_queue).collect()
    }

    /// Whoever holds a run queue may wait only for one in a higher lane, and has to `try_lock` any other.
    #[inline]
    pub fn lock(&self) -> LockedQueue<'_> {
        LockedQueue {
            run_queue: self,
            queue: self.work.queue.lock(),
        }
    }

    #[inline]
    pub fn try_lock(&self) -> Option<LockedQueue<'_>> {
        Some(LockedQueue {
            run_queue: self,
            queue: self.work.queue.try_lock()?,
        })
    }

    /// Whether a task is ready here. Taking the lock orders the answer with every wake.
    pub fn has_work(&self) -> bool {
        self.work.queue.lock().len() != 0
    }

    /// A recent value of the queue's top priority.
    #[inline]
    pub fn top(&self) -> Option<Priority> {
        self.hint
            .top
            .load(Relaxed)
            .checked_sub(1)
            .map(Priority::from_rank)
    }

    /// Whether its worker has not taken a task of the top priority for a while. `now` is by its stopwatch.
    #[inline]
    pub fn is_neglected(&self, now: u64) -> bool {
        self.hint.served.load(Relaxed) + 1 < now / NEGLECT
    }

    #[inline]
    pub fn note_served(&self, now: u64) {
        if self.hint.served.load(Relaxed) != now / NEGLECT {
            self.hint.served.store(now / NEGLECT, Relaxed);
        }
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

    /// Only the run queue's worker may call this.
    #[inline]
    pub(super) fn count_poll(&self) {
        self.work.polls.store(self.polls() + 1, Relaxed);
    }
}

/// A run queue, locked. Unlocking publishes what is in it.
pub struct LockedQueue<'a> {
    run_queue: &'a RunQueue,
    queue: Guard<'a, ReadyQueue>,
}

impl Deref for LockedQueue<'_> {
    type Target = ReadyQueue;

    #[inline]
    fn deref(&self) -> &ReadyQueue {
        &self.queue
    }
}

impl DerefMut for LockedQueue<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut ReadyQueue {
        &mut self.queue
    }
}

impl Drop for LockedQueue<'_> {
    #[inline]
    fn drop(&mut self) {
        self.run_queue.work.backlog.store(self.queue.len(), Relaxed);
        let top = self.queue.top().map_or(0, |top| top.rank() + 1);
        if top != self.run_queue.hint.top.load(Relaxed) {
            self.run_queue.hint.top.store(top, Relaxed);
        }
    }
}
