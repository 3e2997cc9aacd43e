//! The conditions that all contenders of a measurement share.

use std::fmt;
use std::time::Duration;

use async_pi::Priority;
use clap::ValueEnum;
use serde::Serialize;

/// How many workers each runtime has, and how async-pi's tasks are spread over priorities.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Variant {
    /// Two workers and four normal priorities.
    Standard,
    /// Two workers and one priority.
    OnePriority,
    /// One worker and four normal priorities.
    OneWorker,
}

impl Variant {
    /// Every one.
    pub const ALL: [Self; 3] = [Self::Standard, Self::OnePriority, Self::OneWorker];

    /// The number of worker threads.
    pub fn workers(self) -> usize {
        match self {
            Self::Standard | Self::OnePriority => 2,
            Self::OneWorker => 1,
        }
    }

    /// The priority of a workload's `index`th task.
    pub fn priority(self, index: usize) -> Priority {
        match self {
            Self::Standard | Self::OneWorker => Priority::normal(1 + (index % 4) as u8),
            Self::OnePriority => Priority::normal(1),
        }
    }

    /// The priority of the task that spawns and joins the others.
    ///
    /// It is not the lowest, so that some joins pay for lending priority.
    pub fn driver_priority(self) -> Priority {
        self.priority(1)
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.to_possible_value().expect("no variant is hidden");
        f.pad(value.get_name())
    }
}

/// What a contender is told before its first turn.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    /// Workers and priorities.
    pub variant: Variant,
    /// Whether the run only checks that everything works.
    pub quick: bool,
}

impl Setup {
    const QUICK_DIVISOR: u32 = 20;

    /// `full`, or a small part of it in a quick run.
    pub fn count(self, full: usize) -> usize {
        full.div_ceil(self.divisor() as usize)
    }

    /// `full`, or a small part of it in a quick run.
    pub fn duration(self, full: Duration) -> Duration {
        full / self.divisor()
    }

    fn divisor(self) -> u32 {
        if self.quick { Self::QUICK_DIVISOR } else { 1 }
    }
}
