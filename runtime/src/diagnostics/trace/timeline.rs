//! Turns events into what both formats show: spans in a row for each task, and arrows between rows.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use async_pi_graph::AgentId;
use async_pi_graph::inspect::{LockEventKind, LockLabel};
use async_pi_kernel::Levels;

use crate::Priority;
use crate::diagnostics::Awaited;
use crate::diagnostics::recorder::{Kind, Record};
use crate::scheduler::event::Event;

/// Times count from the first event.
pub struct Timeline {
    /// By base priority, highest first.
    pub rows: Vec<Row>,
    pub arrows: Vec<Arrow>,
    pub length: Duration,
}

pub struct Row {
    pub task: AgentId,
    pub name: String,
    pub base: Priority,
    pub spans: Vec<Span>,
}

pub struct Span {
    pub start: Duration,
    pub end: Duration,
    pub state: State,
}

#[derive(Clone, PartialEq)]
pub struct State {
    pub activity: Activity,
    pub effective: Priority,
    pub boosted: bool,
}

#[derive(Clone, PartialEq)]
pub enum Activity {
    Running,
    Ready,
    /// In a poll, while a higher task has the one CPU to which both are confined.
    Preempted,
    /// For a lock, a task or the like, in words.
    Waiting(String),
    /// For anything else.
    Asleep,
}

impl Activity {
    pub fn describe(&self) -> &str {
        match self {
            Self::Running => "runs",
            Self::Ready => "ready",
            Self::Preempted => "preempted",
            Self::Waiting(what) => what,
            Self::Asleep => "asleep",
        }
    }
}

pub struct Arrow {
    pub at: Duration,
    pub from: AgentId,
    pub to: AgentId,
    pub kind: ArrowKind,
}

#[derive(Clone, Copy)]
pub enum ArrowKind {
    Boost(Priority),
    HandOff(LockLabel),
}

impl ArrowKind {
    pub fn describe(self) -> String {
        match self {
            Self::Boost(priority) => format!("lends {priority}"),
            Self::HandOff(lock) => format!("hands over {lock}"),
        }
    }
}

/// What is known of a task at one point of the sweep.
struct Track {
    row: Row,
    effective: Priority,
    stage: Stage,
    /// Its CPU and level, while it is in `demand`.
    wants: Option<(usize, u8)>,
    /// Its latest wait, an owner of that, and its lock.
    wait: Option<(String, AgentId, Option<LockLabel>)>,
    open: Option<(Duration, State)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Idle,
    Ready(Option<usize>),
    Polling(Option<usize>),
    Ended,
}

struct Sweep<N> {
    tracks: HashMap<AgentId, Track>,
    /// The tasks in a poll on a known CPU.
    polling: Vec<AgentId>,
    /// Each task that wants a known CPU, by CPU and level.
    demand: BTreeSet<(usize, u8, AgentId)>,
    /// The latest to wait for each owner.
    lenders: HashMap<AgentId, AgentId>,
    /// The latest to wait for each lock, which may have many owners.
    waiters: HashMap<LockLabel, AgentId>,
    releasers: HashMap<LockLabel, AgentId>,
    arrows: Vec<Arrow>,
    levels: Arc<Levels>,
    name: N,
}

impl Timeline {
    /// `events` are in order of time. `levels` gives the kernel level at which each priority ran.
    pub fn new(
        events: &[Record],
        now: Duration,
        levels: &Arc<Levels>,
        name: impl Fn(AgentId) -> String,
    ) -> Self {
        let (tracks, polling, demand, lenders, waiters, releasers) = Default::default();
        let mut sweep = Sweep {
            tracks,
            polling,
            demand,
            lenders,
            waiters,
            releasers,
            arrows: Vec::new(),
            levels: levels.clone(),
            name,
        };
        let start = events.first().map_or(now, |event| event.at);
        for event in events {
            sweep.apply(event, event.at - start);
        }
        // A poll or a wait for a worker that is still going on is often the very thing to be seen.
        let busy = sweep
            .tracks
            .values()
            .any(|track| matches!(track.stage, Stage::Ready(_) | Stage::Polling(_)));
        let last = events.last().map_or(now, |event| event.at);
        let length = if busy { now.max(last) } else { last } - start;
        let close = |mut track: Track| {
            track.enter(length, None);
            track.row
        };
        let mut rows: Vec<_> = sweep.tracks.into_values().map(close).collect();
        rows.sort_by_key(|row| {
            (
                Reverse(row.base),
                row.spans.first().map(|span| span.start),
                row.task,
            )
        });
        Self {
            rows,
            arrows: sweep.arrows,
            length,
        }
    }
}

impl<N: Fn(AgentId) -> String> Sweep<N> {
    fn apply(&mut self, event: &Record, at: Duration) {
        let (task, name) = (event.task, &self.name);
        let track = self.tracks.entry(task).or_insert_with(|| Track {
            row: Row {
                task,
                name: name(task),
                base: event.base,
                spans: Vec::new(),
            },
            effective: event.effective,
            stage: Stage::Idle,
            wants: None,
            wait: None,
            open: None,
        });
        track.row.base = event.base;
        let old = std::mem::replace(&mut track.effective, event.effective);
        let mut arrow_from = None;
        match event.kind {
            Kind::Event(Event::Ready { cpu }) => track.stage = Stage::Ready(cpu),
            Kind::Event(Event::PollBegan { cpu }) => track.stage = Stage::Polling(cpu),
            Kind::Event(Event::PollEnded) => track.stage = Stage::Idle,
            Kind::Event(Event::Ended) | Kind::Ended(_) => track.stage = Stage::Ended,
            Kind::Event(Event::Joins(owner)) => {
                track.wait = Some((format!("waits for {}", name(owner)), owner, None))
            }
            Kind::Event(Event::Lock(event)) => match event.kind {
                LockEventKind::Wait | LockEventKind::Stolen => {
                    track.wait = Some((
                        Awaited::of(event.awaited, event.lock).to_string(),
                        event.owner,
                        Some(event.lock),
                    ))
                }
                LockEventKind::Sleep => {
                    track.wait = Some((
                        "waits to be notified".to_owned(),
                        event.owner,
                        Some(event.lock),
                    ))
                }
                LockEventKind::Release => _ = self.releasers.insert(event.lock, task),
                LockEventKind::Grant => {
                    arrow_from = self
                        .releasers
                        .remove(&event.lock)
                        .map(|from| (from, ArrowKind::HandOff(event.lock)))
                }
                LockEventKind::Inherit => {
                    let waiter = self.waiters.get(&event.lock);
                    self.lenders.extend(waiter.map(|&waiter| (task, waiter)))
                }
                LockEventKind::Acquire
                | LockEventKind::Lapse
                | LockEventKind::Cancel
                | LockEventKind::Notify => track.wait = None,
            },
            Kind::Event(Event::Reprioritized) | Kind::Name { .. } => {}
        }
        if let Some((_, owner, lock)) = track.wait {
            self.lenders.insert(owner, task);
            self.waiters.extend(lock.map(|lock| (lock, task)));
            if lock.is_none()
                && matches!(event.kind, Kind::Event(Event::PollBegan { .. }))
                && self
                    .tracks
                    .get(&owner)
                    .is_some_and(|owner| owner.stage == Stage::Ended)
            {
                self.track(task).wait = None;
            }
        }
        if event.effective > old.max(event.base) {
            let lender = self
                .lenders
                .get(&task)
                .filter(|lender| self.tracks[lender].effective == event.effective);
            arrow_from =
                arrow_from.or(lender.map(|&from| (from, ArrowKind::Boost(event.effective))));
        }
        self.arrows.extend(arrow_from.map(|(from, kind)| Arrow {
            at,
            from,
            to: task,
            kind,
        }));

        self.note_demand(task);
        self.update(task, at);
        for index in 0..self.polling.len() {
            self.update(self.polling[index], at);
        }
    }

    fn track(&mut self, task: AgentId) -> &mut Track {
        self.tracks
            .get_mut(&task)
            .expect("the task has had an event")
    }

    fn note_demand(&mut self, task: AgentId) {
        let Track {
            stage, effective, ..
        } = *self.track(task);
        let wants = match stage {
            Stage::Ready(cpu) | Stage::Polling(cpu) => {
                cpu.map(|cpu| (cpu, self.levels.kernel_level(effective)))
            }
            _ => None,
        };
        if let Some((cpu, level)) = std::mem::replace(&mut self.track(task).wants, wants) {
            self.demand.remove(&(cpu, level, task));
        }
        self.demand
            .extend(wants.map(|(cpu, level)| (cpu, level, task)));
        self.polling.retain(|&other| other != task);
        self.polling
            .extend(matches!(stage, Stage::Polling(Some(_))).then_some(task));
    }

    fn update(&mut self, task: AgentId, at: Duration) {
        let outranked = |(cpu, level)| {
            let highest = self.demand.range(..(cpu, u8::MAX, task)).next_back();
            highest.is_some_and(|&(_, highest, _)| highest > level)
        };
        let track = &self.tracks[&task];
        let activity = match (track.stage, &track.wait) {
            (Stage::Ended, _) => None,
            (Stage::Polling(_), _) if track.wants.is_some_and(outranked) => {
                Some(Activity::Preempted)
            }
            (Stage::Polling(_), _) => Some(Activity::Running),
            (Stage::Ready(_), _) => Some(Activity::Ready),
            (Stage::Idle, Some((what, ..))) => Some(Activity::Waiting(what.clone())),
            (Stage::Idle, None) => Some(Activity::Asleep),
        };
        let (effective, boosted) = (track.effective, track.effective > track.row.base);
        self.track(task).enter(
            at,
            activity.map(|activity| State {
                activity,
                effective,
                boosted,
            }),
        );
    }
}

impl Track {
    fn enter(&mut self, at: Duration, state: Option<State>) {
        if self.open.as_ref().map(|(_, open)| open) != state.as_ref() {
            let closed = std::mem::replace(&mut self.open, state.map(|state| (at, state)));
            self.row.spans.extend(closed.map(|(start, state)| Span {
                start,
                end: at,
                state,
            }));
        }
    }
}
