//! Runs rows: contenders take turns, and their values become medians and ratios.

mod child;
mod contender;
mod measurement;
mod row;
mod samples;
mod selection;
mod setup;
mod suite;
mod watchdog;

pub use contender::{CONTROL, Contender, Turn};
pub use measurement::{Measurement, Ratio, Score};
pub use row::{Row, Section, Target, Unit};
pub use selection::Selection;
pub use setup::{Setup, Variant};
pub use suite::{Results, Skipped, Suite};
