//! What the flight recorder has seen, and the two ways to look at it.

mod chrome;
mod svg;
mod timeline;

use std::any::Any;
use std::collections::HashMap;
use std::{fmt, io};

use async_pi_graph::AgentId;

use self::timeline::Timeline;
use super::recorder::{Kind, Record, Recorder};
use crate::scheduler::Scheduler;

/// A copy of the flight recorder's events: polls, waits, boosts and hand-offs.
///
/// ```
/// use async_pi::{Priority, Runtime};
///
/// let runtime = Runtime::builder().flight_recorder(10_000).build()?;
/// runtime.block_on(runtime.spawn(Priority::normal(1), async {}))?;
///
/// let trace = runtime.trace().expect("the recorder is on");
/// let mut svg = Vec::new();
/// trace.write_svg(&mut svg)?;
/// assert_eq!(trace.overwritten(), 0);
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Trace {
    timeline: Timeline,
    events: usize,
    overwritten: u64,
}

impl Trace {
    /// `None` if the scheduler has no flight recorder.
    pub(crate) fn take(scheduler: &Scheduler) -> Option<Self> {
        let recorder: &Recorder = (scheduler.sink.as_deref()? as &dyn Any).downcast_ref()?;
        let (events, overwritten) = recorder.read();
        let now = recorder.now();
        let mut names: HashMap<_, _> = events.iter().map(|event| (event.task, None)).collect();
        for task in scheduler.tasks() {
            if let Some(name) = names.get_mut(&task.agent.id()) {
                *name = Some(
                    task.name()
                        .map_or_else(|| task.location.to_string(), str::to_owned),
                );
            }
        }
        add_names_left_behind(&mut names, events.iter());
        // A task that has ended since the first reading is in neither that nor the registry.
        if names.values().any(Option::is_none) {
            add_names_left_behind(&mut names, recorder.read().0.iter());
        }

        let timeline = Timeline::new(&events, now, &scheduler.rights.levels, |task| {
            names
                .get(&task)
                .cloned()
                .flatten()
                .unwrap_or_else(|| format!("task {task}"))
        });
        Some(Self {
            timeline,
            events: events.len(),
            overwritten,
        })
    }

    /// How many events it holds.
    pub fn events(&self) -> usize {
        self.events
    }

    /// How many events are missing, mostly the oldest, because the ring was full. Both formats say so too.
    pub fn overwritten(&self) -> u64 {
        self.overwritten
    }

    /// Writes Chrome's trace event JSON, which Perfetto opens, with a track for each task.
    pub fn write_chrome_json(&self, out: impl io::Write) -> io::Result<()> {
        write_buffered(out, chrome::Json(self))
    }

    /// Writes a standalone SVG picture, with a row for each task, coloured by effective priority. Of more
    /// than 60 tasks it shows those that reached the highest priorities.
    pub fn write_svg(&self, out: impl io::Write) -> io::Result<()> {
        write_buffered(out, svg::Picture::new(self))
    }
}

fn write_buffered(out: impl io::Write, text: impl fmt::Display) -> io::Result<()> {
    use io::Write;
    let mut out = io::BufWriter::new(out);
    write!(out, "{text}")?;
    out.flush()
}

fn add_names_left_behind<'a>(
    names: &mut HashMap<AgentId, Option<String>>,
    events: impl Iterator<Item = &'a Record>,
) {
    let mut parts = HashMap::<AgentId, Vec<u8>>::new();
    for event in events {
        match (event.kind, names.get_mut(&event.task)) {
            (Kind::Name { bytes, len }, _) => parts
                .entry(event.task)
                .or_default()
                .extend(&bytes[..len.into()]),
            (Kind::Ended(location), Some(name @ None)) => {
                let given = parts
                    .remove(&event.task)
                    .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
                *name = Some(given.unwrap_or_else(|| location.to_string()));
            }
            _ => {}
        }
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trace")
            .field("events", &self.events)
            .field("overwritten", &self.overwritten)
            .finish_non_exhaustive()
    }
}
