//! The result of one run of a timed workload.

use std::ops::AddAssign;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

/// How long a number of operations took.
#[derive(Clone, Copy, Debug)]
pub struct Lap {
    /// Wall-clock time, unless the workload says otherwise.
    pub elapsed: Duration,
    /// What an operation is depends on the workload.
    pub operations: usize,
}

impl Lap {
    /// Stops the clock, provided that the workload has counted as many operations as it should.
    pub(super) fn checked(start: Instant, counted: usize, expected: usize) -> Result<Self> {
        let elapsed = start.elapsed();
        ensure!(
            counted == expected,
            "wrong result: counted {counted} operations instead of {expected}"
        );
        Ok(Self {
            elapsed,
            operations: counted,
        })
    }

    /// The mean time of an operation.
    pub fn nanoseconds_per_operation(self) -> f64 {
        self.elapsed.as_nanos() as f64 / self.operations as f64
    }
}

impl AddAssign for Lap {
    fn add_assign(&mut self, other: Self) {
        self.elapsed += other.elapsed;
        self.operations += other.operations;
    }
}
