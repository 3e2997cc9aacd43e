//! The values that one contender has produced.

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;

use super::Score;

/// The histogram holds integers, and the cheapest operations take a few nanoseconds.
const STEPS_PER_UNIT: f64 = 1000.0;
const SIGNIFICANT_DIGITS: u8 = 4;

pub(super) struct Samples(Histogram<u32>);

impl Samples {
    pub(super) fn new() -> Self {
        Self(Histogram::new(SIGNIFICANT_DIGITS).expect("up to five digits are supported"))
    }

    pub(super) fn record(&mut self, values: &[f64]) -> Result<()> {
        ensure!(!values.is_empty(), "the turn measured nothing");
        for &value in values {
            ensure!(
                value.is_finite() && value >= 0.0,
                "the turn measured {value}"
            );
            self.0.record((value * STEPS_PER_UNIT).round() as u64)?;
        }
        Ok(())
    }

    pub(super) fn score(&self, contender: &'static str) -> Score {
        Score {
            contender,
            samples: self.0.len(),
            min: self.quantile(0.0),
            median: self.quantile(0.5),
            p95: self.quantile(0.95),
            max: self.quantile(1.0),
        }
    }

    fn quantile(&self, quantile: f64) -> f64 {
        // The low end of the bucket, so that a small whole number comes back as itself.
        let steps = self.0.lowest_equivalent(self.0.value_at_quantile(quantile));
        steps as f64 / STEPS_PER_UNIT
    }
}
