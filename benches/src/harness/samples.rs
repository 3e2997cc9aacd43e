//! The values that one contender has produced.

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;

use super::Score;

/// The histogram holds integers, and the cheapest operations take a few nanoseconds.
const STEPS_PER_UNIT: f64 = 1000.0;
const SIGNIFICANT_DIGITS: u8 = 4;

pub(super) struct Samples {
    values: Histogram<u32>,
    /// The median of each turn.
    turns: Vec<f64>,
}

impl Samples {
    pub(super) fn new() -> Self {
        Self {
            values: Histogram::new(SIGNIFICANT_DIGITS).expect("up to five digits are supported"),
            turns: Vec::new(),
        }
    }

    pub(super) fn record(&mut self, values: &[f64]) -> Result<()> {
        ensure!(!values.is_empty(), "the turn measured nothing");
        for &value in values {
            ensure!(
                value.is_finite() && value >= 0.0,
                "the turn measured {value}"
            );
            self.values
                .record((value * STEPS_PER_UNIT).round() as u64)?;
        }
        self.turns.push(quartiles(values.to_vec())[1]);
        Ok(())
    }

    /// The lower and upper quartile of the ratio to `peer`, round by round. It takes three rounds.
    pub(super) fn spread_against(&self, peer: &Self) -> Option<[f64; 2]> {
        let rounds = self.turns.iter().zip(&peer.turns);
        let ratios = rounds.map(|(own, peers)| own / peers);
        let ratios: Vec<_> = ratios.filter(|ratio| ratio.is_finite()).collect();
        let [lower, _, upper] = (ratios.len() >= 3).then(|| quartiles(ratios))?;
        Some([lower, upper])
    }

    pub(super) fn score(&self, contender: &'static str) -> Score {
        Score {
            contender,
            samples: self.values.len(),
            min: self.quantile(0.0),
            median: self.quantile(0.5),
            p95: self.quantile(0.95),
            max: self.quantile(1.0),
        }
    }

    fn quantile(&self, quantile: f64) -> f64 {
        // The low end of the bucket, so that a small whole number comes back as itself.
        let steps = self
            .values
            .lowest_equivalent(self.values.value_at_quantile(quantile));
        steps as f64 / STEPS_PER_UNIT
    }
}

fn quartiles(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    [last / 4, last / 2, last - last / 4].map(|place| values[place])
}
