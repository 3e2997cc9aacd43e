//! A reading of each lane's counters.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::Priority;
use crate::scheduler::{Lane, Scheduler};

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
    /// Times that it could not watch a descriptor, because the process was out of descriptors or the kernel of
    /// room, and tried it again a millisecond later instead.
    pub io_retries: u64,
    /// Blocking closures of its priorities for which the system refused a thread, and which waited for one.
    pub thread_shortages: u64,
    /// Times that a thread was to be raised to its level and found no donor, with levels from rtkit. It runs lower
    /// until one is free.
    pub donor_shortages: u64,
    /// Times that a thread at its level came near `RLIMIT_RTTIME` without sleeping, and was demoted.
    pub overruns: u64,
}

impl LaneCounters {
    /// Those of each lane that has been used, highest first.
    pub(crate) fn of_all(scheduler: &Scheduler) -> Vec<Self> {
        let is_used = |lane: &Self| {
            let mishaps = lane.thread_shortages + lane.donor_shortages + lane.overruns;
            lane.workers != 0 || lane.boosts != 0 || mishaps != 0
        };
        scheduler
            .lanes
            .iter()
            .rev()
            .map(|lane| Self::of(lane, scheduler))
            .filter(is_used)
            .collect()
    }

    fn of(lane: &Lane, scheduler: &Scheduler) -> Self {
        let (stats, donors) = (&lane.stats, scheduler.rights.levels.donors());
        Self {
            priorities: lane.priorities.clone(),
            workers: if lane.is_open() {
                lane.run_queues.len()
            } else {
                0
            },
            ready: lane
                .run_queues
                .iter()
                .map(|run_queue| run_queue.backlog() as usize)
                .sum(),
            polls: lane
                .run_queues
                .iter()
                .map(|run_queue| run_queue.polls())
                .sum(),
            boosts: stats.boosts.load(Relaxed),
            steals: stats.steals.load(Relaxed),
            lock_steals: stats.lock_steals.load(Relaxed),
            spares_used: stats.spares_used.load(Relaxed),
            spare_shortages: stats.spare_shortages.load(Relaxed),
            longest_poll: Duration::from_nanos(stats.longest_poll.load(Relaxed)),
            latest_timer: lane.driver.worst_lateness(),
            io_retries: lane.driver.reactor.retries(),
            thread_shortages: stats.thread_shortages.load(Relaxed),
            donor_shortages: donors.map_or(0, |donors| donors.shortages(lane.level)),
            overruns: stats.overruns.load(Relaxed),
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
            io_retries,
            thread_shortages,
            donor_shortages,
            overruns,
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
        )?;
        let mishaps = [
            ("I/O retries", io_retries),
            ("thread shortages", thread_shortages),
            ("donor shortages", donor_shortages),
            ("overruns", overruns),
        ];
        let mut seen = mishaps.into_iter().filter(|&(_, &count)| count != 0);
        seen.try_for_each(|(name, count)| write!(f, ", {name} {count}"))
    }
}
