//! A thread that looks for things that take too long.
//!
//! It costs the workers nothing: it samples, and reports what it finds unchanged for long enough.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, io};

use async_pi_graph::AgentId;
use async_pi_graph::inspect::{describe, grants};
use async_pi_kernel::{Thread, contain};

use super::{LockInfo, TaskState};
use crate::scheduler::Scheduler;
use crate::task::Id;

/// Reports polls that run too long, ready tasks that starve, and grants that nobody collects, each once.
///
/// It runs on an ordinary thread of its own, which looks at every task four times in the shortest limit.
/// While real-time work has all its CPUs, it sees nothing.
///
/// ```
/// use std::time::Duration;
///
/// use async_pi::Runtime;
/// use async_pi::diagnostics::Watchdog;
///
/// let watchdog = Watchdog::new().long_poll(Duration::from_millis(20)).on_report(|report| eprintln!("{report}"));
/// let runtime = Runtime::builder().watchdog(watchdog).build()?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Watchdog {
    long_poll: Duration,
    starvation: Duration,
    uncollected_grant: Duration,
    on_report: Arc<dyn Fn(Report) + Send + Sync>,
}

/// Something that a [`Watchdog`] has found. Its `Display` is one sentence.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// What is wrong.
    pub symptom: Symptom,
    /// The task or thread. `None` for a future on another executor.
    pub task: Option<Id>,
    /// The same, named for a person.
    pub name: String,
    /// At least how long it has been so.
    pub duration: Duration,
}

/// What a [`Watchdog`] looks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Symptom {
    /// The task is still in one poll. Blocking closures are not reported.
    LongPoll,
    /// The task is ready, and no worker has taken it.
    Starvation,
    /// The task was promised this lock, and has not been polled to take it.
    UncollectedGrant(LockInfo),
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, duration, .. } = self;
        match self.symptom {
            Symptom::LongPoll => write!(f, "{name} has been in one poll for {duration:.1?}"),
            Symptom::Starvation => write!(
                f,
                "{name} has been ready for {duration:.1?} without running"
            ),
            Symptom::UncollectedGrant(lock) => {
                write!(f, "{name} has not collected lock {lock} for {duration:.1?}")
            }
        }
    }
}

/// One stretch of one symptom. The number changes when the next begins.
type Episode = (AgentId, Symptom, u64);

impl Watchdog {
    /// With limits of 100 ms for a poll and a second for the others, reporting through `log::warn!`.
    /// [`Duration::MAX`] turns a limit off.
    pub fn new() -> Self {
        Self {
            long_poll: Duration::from_millis(100),
            starvation: Duration::from_secs(1),
            uncollected_grant: Duration::from_secs(1),
            on_report: Arc::new(|report| log::warn!("{report}")),
        }
    }

    /// How long one poll may take.
    pub fn long_poll(self, limit: Duration) -> Self {
        Self {
            long_poll: limit,
            ..self
        }
    }

    /// How long a ready task may wait for a worker.
    pub fn starvation(self, limit: Duration) -> Self {
        Self {
            starvation: limit,
            ..self
        }
    }

    /// How long a lock anywhere in the process may stay promised to a waiter.
    pub fn uncollected_grant(self, limit: Duration) -> Self {
        Self {
            uncollected_grant: limit,
            ..self
        }
    }

    /// Takes the reports in place of the log. It is called on the watchdog's thread, with no lock held.
    pub fn on_report(self, handler: impl Fn(Report) + Send + Sync + 'static) -> Self {
        Self {
            on_report: Arc::new(handler),
            ..self
        }
    }

    pub(crate) fn start(self, scheduler: &Arc<Scheduler>) -> io::Result<()> {
        scheduler
            .start_service("pi-watchdog", move |scheduler, thread| {
                self.watch(scheduler, thread)
            })
            .map(drop)
    }

    fn watch(&self, scheduler: &Scheduler, thread: &Thread) {
        let shortest = self
            .long_poll
            .min(self.starvation)
            .min(self.uncollected_grant);
        let period = (shortest / 4).max(Duration::from_micros(500));
        // When each was first seen; `None` once it has been reported.
        let mut episodes = HashMap::<Episode, Option<Instant>>::new();
        while !scheduler.is_closed() {
            thread.parker().park(Instant::now().checked_add(period));
            let before = Instant::now();
            let seen = sample(scheduler);
            let after = Instant::now();
            let follow = |episode: Episode| {
                let since = episodes.get(&episode).copied().unwrap_or(Some(after));
                (
                    episode,
                    since.filter(|&since| {
                        !self.report_if_due(episode, before.saturating_duration_since(since))
                    }),
                )
            };
            episodes = seen.into_iter().map(follow).collect();
        }
    }

    fn report_if_due(&self, (task, symptom, _): Episode, duration: Duration) -> bool {
        let limit = match symptom {
            Symptom::LongPoll => self.long_poll,
            Symptom::Starvation => self.starvation,
            Symptom::UncollectedGrant(_) => self.uncollected_grant,
        };
        if duration > limit {
            let known = (task != AgentId::ANONYMOUS).then_some(Id(task));
            let report = Report {
                symptom,
                task: known,
                name: describe(task),
                duration,
            };
            contain(|| (self.on_report)(report));
        }
        duration > limit
    }
}

fn sample(scheduler: &Scheduler) -> Vec<Episode> {
    let uncollected = grants().into_iter().map(|grant| {
        (
            grant.to,
            Symptom::UncollectedGrant(LockInfo(grant.lock)),
            grant.ticket,
        )
    });
    let mut seen: Vec<_> = uncollected.collect();
    for task in scheduler.tasks() {
        let sample = task.sample();
        let symptom = match sample.state {
            TaskState::Running if !sample.blocking => Symptom::LongPoll,
            TaskState::Ready => Symptom::Starvation,
            _ => continue,
        };
        seen.push((task.agent.id(), symptom, sample.turn.into()));
    }
    seen
}

impl Default for Watchdog {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Watchdog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watchdog")
            .field("long_poll", &self.long_poll)
            .field("starvation", &self.starvation)
            .field("uncollected_grant", &self.uncollected_grant)
            .finish_non_exhaustive()
    }
}
