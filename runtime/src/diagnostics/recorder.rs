//! The flight recorder: a ring of the latest events.
//!
//! A writer takes the next position with one atomic addition, and only *tries* that slot's lock. If a
//! reader or a preempted writer has it, the event is lost and counted, so recording never waits.

use std::collections::TryReserveError;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use async_pi_graph::{AgentId, Observer};
use async_pi_kernel::Lock;
use async_pi_kernel::shim::AtomicU64;

use crate::Priority;
use crate::scheduler::event::{Event, EventSink};
use crate::scheduler::task::Task;

/// How many bytes of a name one event carries, and how many such events a task may use.
const NAME_PART: usize = 32;
const NAME_PARTS: usize = 8;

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

pub struct Recorder {
    slots: Box<[Lock<Option<Record>>]>,
    next: AtomicU64,
    epoch: Instant,
    _observer: Observer,
}

impl Recorder {
    /// Touches all its memory, so that recording takes no page fault.
    pub fn new(events: usize) -> Result<Self, TryReserveError> {
        let mut slots = Vec::new();
        slots.try_reserve_exact(events)?;
        slots.resize_with(events, Lock::default);
        Ok(Self {
            slots: slots.into(),
            next: AtomicU64::new(0),
            epoch: Instant::now(),
            _observer: Observer::default(),
        })
    }

    pub fn now(&self) -> Duration {
        self.epoch.elapsed()
    }

    #[inline(never)]
    fn write(&self, task: &Task, kind: Kind) {
        let agent = &task.agent;
        let position = self.next.fetch_add(1, Relaxed);
        let (base, effective) = (agent.base(), agent.effective());
        let event = Record {
            position,
            at: self.now(),
            task: agent.id(),
            base,
            effective,
            kind,
        };
        if let Some(mut slot) = self.slot(position).try_lock()
            && slot.is_none_or(|old| old.position < position)
        {
            *slot = Some(event);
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

    fn slot(&self, position: u64) -> &Lock<Option<Record>> {
        &self.slots[(position % self.slots.len() as u64) as usize]
    }

    /// The events from position `start` on that are still there, and the position after them.
    pub fn read(&self, start: u64) -> (Vec<Record>, u64) {
        let end = self.next.load(Relaxed);
        let positions = start.max(end.saturating_sub(self.slots.len() as u64))..end;
        let event = |position| {
            self.slot(position)
                .lock()
                .filter(|event| event.position == position)
        };
        (positions.filter_map(event).collect(), end)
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
