//! The parts of the examples that tests and benchmarks also run.

#[cfg(feature = "control")]
pub mod control;
pub mod inversion;
pub mod pipeline;
mod rtkit;
pub mod scheduling;
pub mod tokio_level;
