//! The description of one comparison.

use serde::Serialize;

use super::{Contender, Variant};

/// The table that a row is printed in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Section {
    /// Time per operation.
    Throughput,
    /// Time per operation, of the types that tokio has namesakes of.
    Primitives,
    /// Time per operation, in whole programs.
    Programs,
    /// CPU time of a runtime that mostly sleeps.
    Cpu,
    /// Delays of real-time work. These rows are skipped without the right to SCHED_FIFO.
    Latency,
    /// Time and peak memory of the global allocator.
    Allocator,
    /// Time per item, against the same at a tenth of the size.
    Size,
    /// Memory and wake-ups.
    Footprint,
}

/// What a row's values count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Unit {
    /// Time.
    Nanoseconds,
    /// Memory.
    Bytes,
    /// A share of one CPU.
    Percent,
    /// Events.
    Count,
}

/// What the first contender of a row has to reach. Only the terminal and the JSON show it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Target {
    /// Its median, divided by the second contender's, is at most this.
    Ratio(f64),
    /// The same, for the median and for the 95th percentile.
    Ratios {
        /// The bound on the ratio of medians.
        median: f64,
        /// The bound on the ratio of 95th percentiles.
        p95: f64,
    },
    /// Its median is at most this, in the row's unit.
    AtMost(f64),
}

/// One piece of work, and who competes at it.
#[derive(Debug)]
pub struct Row {
    /// What the command line calls it.
    pub name: &'static str,
    /// The work, in words.
    pub title: &'static str,
    /// The table that it belongs to.
    pub section: Section,
    /// What its values count.
    pub unit: Unit,
    /// Without one, the row only informs.
    pub target: Option<Target>,
    /// The subject, then the peer that it is divided by, then any that are only shown.
    pub contenders: Vec<Contender>,
    /// Each is a measurement of its own.
    pub variants: Vec<Variant>,
    /// How many turns of each contender count.
    pub turns: usize,
    /// Whether each turn runs in a new process.
    pub isolated: bool,
}

impl Row {
    /// A row of times in the standard variant, with no target and no contenders yet.
    pub fn new(section: Section, name: &'static str, title: &'static str) -> Self {
        Self {
            name,
            title,
            section,
            unit: Unit::Nanoseconds,
            target: None,
            contenders: Vec::new(),
            variants: vec![Variant::Standard],
            turns: 7,
            isolated: false,
        }
    }

    /// Adds a contender. See [`contenders`](Self::contenders) for their order.
    pub fn contender(mut self, contender: Contender) -> Self {
        self.contenders.push(contender);
        self
    }

    /// Sets the target.
    pub fn target(self, target: Target) -> Self {
        let target = Some(target);
        Self { target, ..self }
    }

    /// Sets the unit.
    pub fn unit(self, unit: Unit) -> Self {
        Self { unit, ..self }
    }

    /// Sets the number of turns.
    pub fn turns(self, turns: usize) -> Self {
        Self { turns, ..self }
    }

    /// Also measures with one priority, and with one worker.
    pub fn in_every_variant(mut self) -> Self {
        self.variants = Variant::ALL.to_vec();
        self
    }

    /// Runs each turn in a new process, where no other contender has left threads or free memory.
    pub fn isolated(mut self) -> Self {
        self.isolated = true;
        self
    }

    /// The contenders' names, with commas between them.
    pub fn contender_names(&self) -> String {
        let names: Vec<_> = self.contenders.iter().map(|each| each.name).collect();
        names.join(", ")
    }
}
