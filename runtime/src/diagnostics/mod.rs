//! Finding out why a task was late.

mod counters;

pub use self::counters::LaneCounters;
pub(crate) use self::counters::{Stopwatch, Tally};
