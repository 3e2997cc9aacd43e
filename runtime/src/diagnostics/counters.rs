//! What each lane counts, always.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_pi_kernel::clock;
use async_pi_kernel::shim::AtomicU64;

use crate::scheduler::Lane;
use crate::{Handle, Priority, Runtime};

/// What one lane has done since the runtime was built. Its `Display` is one line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LaneCounters {
    /// The priorities that the lane runs.
    pub priorities: RangeInclusive<Priority>,
    /// How many workers it has.
    pub workers: usize,
    /// How many tasks are ready and waiting for a worker now.
    pub ready: usize,
    /// Polls begun.
    pub polls: u64,
    /// Times that a task was boosted to one of its priorities.
    pub boosts: u64,
    /// Tasks that one worker took from another's queue.
    pub steals: u64,
    /// Times that one of its tasks was promised a lock, and a higher one took it first.
    pub lock_steals: u64,
    /// Workers that fell below the lane's level in the middle of a poll, or blocked on a `PiMutex`, and were
    /// replaced.
    pub spares_used: u64,
    /// Times that it found no spare, and had to wait for a thread. See
    /// [`Builder::spare_threads`](crate::Builder::spare_threads).
    pub spare_shortages: u64,
    /// Its longest poll, with any time for which that was preempted. The normal lane reads a coarse
    /// clock to save time, so its figure can be short by two kernel ticks.
    pub longest_poll: Duration,
    /// The longest that one of its timers was overdue when it fired.
    pub latest_timer: Duration,
}

impl LaneCounters {
    fn of(lane: &Lane) -> Self {
        let tally = &lane.tally;
        Self {
            priorities: lane.priorities.clone(),
            workers: if lane.is_open() { lane.seats.len() } else { 0 },
            ready: lane.seats.iter().map(|seat| seat.backlog() as usize).sum(),
            polls: lane.seats.iter().map(|seat| seat.polls()).sum(),
            boosts: tally.boosts.load(Relaxed),
            steals: tally.steals.load(Relaxed),
            lock_steals: tally.lock_steals.load(Relaxed),
            spares_used: tally.spares_used.load(Relaxed),
            spare_shortages: tally.spare_shortages.load(Relaxed),
            longest_poll: Duration::from_nanos(tally.longest_poll.load(Relaxed)),
            latest_timer: lane.driver.timers.worst_lateness(),
        }
    }
}

impl fmt::Display for LaneCounters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            priorities,
            workers,
            ready,
            polls,
            boosts,
            steals,
            lock_steals,
            spares_used,
            spare_shortages,
            longest_poll,
            latest_timer,
        } = self;
        write!(f, "lane {}", priorities.start())?;
        if priorities.start() != priorities.end() {
            write!(f, "..={}", priorities.end().level())?;
        }
        write!(
            f,
            ": workers {workers}, ready {ready}, polls {polls}, boosts {boosts}, steals {steals}, "
        )?;
        write!(
            f,
            "lock steals {lock_steals}, spares used {spares_used}, spare shortages {spare_shortages}, "
        )?;
        write!(
            f,
            "longest poll {longest_poll:.1?}, latest timer {latest_timer:.1?}"
        )
    }
}

impl Handle {
    /// See [`Runtime::counters`].
    pub fn counters(&self) -> Vec<LaneCounters> {
        let lanes = self.scheduler.lanes.iter().rev();
        lanes
            .filter(|lane| lane.is_open() || lane.tally.boosts.load(Relaxed) != 0)
            .map(LaneCounters::of)
            .collect()
    }
}

impl Runtime {
    /// The counters of each lane that has been used, highest first. Reading them takes no lock.
    pub fn counters(&self) -> Vec<LaneCounters> {
        self.handle().counters()
    }
}

#[derive(Default)]
pub(crate) struct Tally {
    boosts: AtomicU64,
    steals: AtomicU64,
    lock_steals: AtomicU64,
    spares_used: AtomicU64,
    spare_shortages: AtomicU64,
    longest_poll: AtomicU64,
}

impl Tally {
    pub fn note_boost(&self) {
        self.boosts.fetch_add(1, Relaxed);
    }

    pub fn note_steals(&self, tasks: u32) {
        self.steals.fetch_add(tasks.into(), Relaxed);
    }

    pub fn note_lock_steal(&self) {
        self.lock_steals.fetch_add(1, Relaxed);
    }

    pub fn note_spare_used(&self) {
        self.spares_used.fetch_add(1, Relaxed);
    }

    pub fn note_spare_shortage(&self) {
        self.spare_shortages.fetch_add(1, Relaxed);
    }

    #[inline]
    pub fn note_poll(&self, nanoseconds: u64) {
        if nanoseconds != 0 && nanoseconds > self.longest_poll.load(Relaxed) {
            self.longest_poll.fetch_max(nanoseconds, Relaxed);
        }
    }
}

/// Times one poll after another, with one reading of the clock for each.
pub(crate) struct Stopwatch {
    clock: libc::clockid_t,
    /// How much longer than the truth a lap on this clock can be.
    error: u64,
    last: u64,
}

impl Stopwatch {
    /// The precise clock costs about as much as a whole poll of a task that only yields.
    pub fn new(precise: bool) -> Self {
        let clock = if precise {
            libc::CLOCK_MONOTONIC
        } else {
            libc::CLOCK_MONOTONIC_COARSE
        };
        let error = if precise {
            0
        } else {
            clock::resolution(clock).as_nanos() as u64
        };
        Self {
            clock,
            error,
            last: clock::nanoseconds(clock),
        }
    }

    /// At least how many nanoseconds it has been since the last call.
    #[inline]
    pub fn lap(&mut self) -> u64 {
        let now = clock::nanoseconds(self.clock);
        now.saturating_sub(std::mem::replace(&mut self.last, now) + self.error)
    }
}
