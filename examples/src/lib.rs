//! The parts of the examples that tests and benchmarks also run.

pub mod control;
pub mod inversion;
pub mod pipeline;
mod rtkit;
pub mod scheduling;
pub mod tokio_level;
