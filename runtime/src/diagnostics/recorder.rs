//! The flight recorder: a ring of the latest events.
//!
//! A thread takes a run of positions with one atomic addition, so that busy workers share no cache line. It
//! only *tries* each slot's lock. If a reader or a preempted writer has that, the event is lost and counted, so
//! recording never waits.

use std::cell::Cell;
use std::collections::TryReserveError;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_pi_graph::AgentId;
use async_pi_graph::inspect::Observer;
use async_pi_kernel::shim::AtomicU64;
use async_pi_kernel::{Lock, clock};

use crate::Priority;
use crate::padded::Padded;
use crate::scheduler::event::{Event, EventSink};
use crate::scheduler::task::Task;

/// How many bytes of a name one event carries, and how many such events a task may use.
const NAME_PART: usize = 32;
const NAME_PARTS: usize = 8;
const LONGEST_RUN: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub position: u64,
    /// Since the recorder was made.
    pub at: Duration,
    pub task: AgentId,
    pub base: Priority,
    pub effective: Priority,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    /// What the scheduler reported.
    Event(Event),
    /// A task that ends leaves its name behind, because the ring owns no memory. These are its last
    /// events, so they are overwritten last.
    Name {
        bytes: [u8; NAME_PART],
        len: u8,
    },
    Ended(&'static Location<'static>),
}

#[derive(Default)]
struct Slot {
    record: Option<Record>,
    writes: u64,
}

/// Positions that a thread has taken.
#[derive(Clone, Copy)]
struct Run {
    /// The epoch of their recorder.
    recorder: u64,
    next: u64,
    end: u64,
    len: u64,
}

std::thread_local! {
    static RUN: Cell<Run> = const { Cell::new(Run { recorder: 0, next: 0, end: 0, len: 0 }) };
}

pub struct Recorder {
    /// There are more than `events`, since runs are not always used up.
    slots: Box<[Lock<Slot>]>,
    events: usize,
    /// How far a run may fall behind the others before it is given up, lest its events be overwritten early.
    lag: u64,
    next: Padded<AtomicU64>,
    lost: AtomicU64,
    epoch: u64,
    _observer: Observer,
}

impl Recorder {
    /// Touches all its memory, so that recording takes no page fault.
    pub fn new(events: usize) -> Result<Self, TryReserveError> {
        let lag = events / 16 + 4 * LONGEST_RUN as usize;
        let (mut slots, len) = (Vec::new(), events.saturating_add(2 * lag));
        slots.try_reserve_exact(len)?;
        slots.resize_with(len, Lock::default);
        Ok(Self {
            slots: slots.into(),
            events,
            lag: lag as u64,
            next: Padded::default(),
            lost: AtomicU64::new(0),
            epoch: clock::nanoseconds(libc::CLOCK_MONOTONIC),
            _observer: Observer::default(),
        })
    }

    #[inline]
    pub fn now(&self) -> Duration {
        Duration::from_nanos(clock::nanoseconds(libc::CLOCK_MONOTONIC) - self.epoch)
    }

    /// The calling thread's next position. Its runs grow for as long as it uses them up.
    #[inline]
    fn position(&self) -> u64 {
        let mut run = RUN.get();
        let is_fresh = run.recorder == self.epoch && self.next.load(Relaxed) < run.next + self.lag;
        if !is_fresh || run.next == run.end {
            let len = if is_fresh {
                LONGEST_RUN.min(2 * run.len)
            } else {
                1
            };
            let next = self.next.fetch_add(len, Relaxed);
            run = Run {
                recorder: self.epoch,
                next,
                end: next + len,
                len,
            };
        }
        RUN.set(Run {
            next: run.next + 1,
            ..run
        });
        run.next
    }

    #[inline]
    fn write(&self, task: &Task, kind: Kind) {
        let (agent, position) = (&task.agent, self.position());
        let record = Record {
            position,
            at: self.now(),
            task: agent.id(),
            base: agent.base(),
            effective: agent.effective(),
            kind,
        };
        match self.slots[(position % self.slots.len() as u64) as usize].try_lock() {
            Some(mut slot) => {
                *slot = Slot {
                    record: Some(record),
                    writes: slot.writes + 1,
                }
            }
            None => _ = self.lost.fetch_add(1, Relaxed),
        }
    }

    fn write_end(&self, task: &Task) {
        let name = task.name().unwrap_or_default();
        for part in name.as_bytes().chunks(NAME_PART).take(NAME_PARTS) {
            let mut bytes = [0; NAME_PART];
            bytes[..part.len()].copy_from_slice(part);
            self.write(
                task,
                Kind::Name {
                    bytes,
                    len: part.len() as u8,
                },
            );
        }
        self.write(task, Kind::Ended(task.location));
    }

    /// The latest events in order of time, and how many others there have been.
    pub fn read(&self) -> (Vec<Record>, u64) {
        let (mut records, mut total) = (
            Vec::with_capacity(self.slots.len()),
            self.lost.load(Relaxed),
        );
        // From the oldest on, so that writers stay behind.
        let (newer, older) = self
            .slots
            .split_at((self.next.load(Relaxed) % self.slots.len() as u64) as usize);
        let now = self.now();
        for slot in older.iter().chain(newer) {
            let Slot { record, writes } = *slot.lock();
            let is_later = record.is_some_and(|record| record.at > now);
            records.extend(record.filter(|_| !is_later));
            total += writes - u64::from(is_later);
        }
        // A slot that was skipped has an event from an earlier round.
        let end = records
            .iter()
            .map(|record| record.position + 1)
            .max()
            .unwrap_or(0);
        records.retain(|record| record.position + self.slots.len() as u64 >= end);
        records.sort_by_key(|record| (record.at, record.position));
        records.drain(..records.len().saturating_sub(self.events));
        let missing = total - records.len() as u64;
        (records, missing)
    }
}

impl EventSink for Recorder {
    fn record(&self, task: &Task, event: Event) {
        match event {
            Event::Ended => self.write_end(task),
            _ => self.write(task, Kind::Event(event)),
        }
    }
}
