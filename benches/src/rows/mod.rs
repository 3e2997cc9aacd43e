//! Every row of the suite, one file for each table.
//!
//! To add a row, add it to its file's list. The command line, the tables, the JSON and the charts
//! all follow from that.
//!
//! ```
//! use async_pi_benches::harness::{Contender, Row, Section, Setup, Target};
//! use async_pi_benches::runtimes::{AsyncPi, Tokio};
//! use async_pi_benches::workloads::tasks::yields;
//!
//! Row::new(Section::Throughput, "yield-alone", "One task yielding, per yield")
//!     .contender(Contender::timed_on(|on: &AsyncPi, setup: Setup| {
//!         yields(on, 1, setup.count(10_000))
//!     }))
//!     .contender(Contender::timed_on(|on: &Tokio, setup: Setup| {
//!         yields(on, 1, setup.count(10_000))
//!     }))
//!     .target(Target::Ratio(1.0));
//! ```

mod against;
mod allocator;
mod cpu;
mod footprint;
mod latency;
mod primitives;
mod programs;
mod size;
mod throughput;

use crate::harness::Row;

/// The rows, in the order in which they run. The size rows come late because they leave a large,
/// scattered heap behind.
pub fn all() -> Vec<Row> {
    let tables = [
        throughput::rows(),
        primitives::rows(),
        programs::rows(),
        cpu::rows(),
        latency::rows(),
        allocator::rows(),
        size::rows(),
        footprint::rows(),
    ];
    tables.into_iter().flatten().collect()
}
