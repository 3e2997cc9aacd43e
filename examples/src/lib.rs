//! The parts of the examples that tests and benchmarks also run.

pub mod control;
pub mod inversion;
pub mod pipeline;
pub mod scheduling;
mod tokio_level;
