//! The result of one row in one variant, and whether it meets its target.

use serde::Serialize;

use super::{Row, Section, Target, Unit, Variant};

/// One contender's statistics, in the row's unit.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Score {
    /// Its name.
    pub contender: &'static str,
    /// How many values it produced.
    pub samples: u64,
    /// The smallest.
    pub min: f64,
    /// The middle one.
    pub median: f64,
    /// The 95th percentile.
    pub p95: f64,
    /// The largest.
    pub max: f64,
}

/// The subject's figures divided by its peer's.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Ratio {
    /// Of the medians.
    pub median: f64,
    /// Of the 95th percentiles.
    pub p95: f64,
}

/// One line of a table.
#[derive(Debug, Serialize)]
pub struct Measurement {
    /// The row's name.
    pub row: &'static str,
    /// The row's title.
    pub title: &'static str,
    /// The row's section.
    pub section: Section,
    /// The variant that was run.
    pub variant: Variant,
    /// The unit of the scores.
    pub unit: Unit,
    /// In the order of the row's contenders.
    pub scores: Vec<Score>,
    /// Absent without a peer, and where the peer's median is zero.
    pub ratio: Option<Ratio>,
    /// The middle half of the rounds have a ratio within these bounds.
    pub spread: Option<[f64; 2]>,
    /// The row's target.
    pub target: Option<Target>,
    /// Absent where there is no target, or no ratio to hold against it.
    pub met: Option<bool>,
}

impl Measurement {
    pub(super) fn new(
        row: &Row,
        variant: Variant,
        scores: Vec<Score>,
        spread: Option<[f64; 2]>,
    ) -> Self {
        let ratio = match scores[..] {
            [subject, peer, ..] if peer.median > 0.0 => Some(Ratio {
                median: subject.median / peer.median,
                p95: subject.p95 / peer.p95,
            }),
            _ => None,
        };
        let target = row.target;
        let met = target.and_then(|target| match target {
            Target::Ratio(bound) => ratio.map(|ratio| ratio.median <= bound),
            Target::Ratios { median, p95 } => {
                ratio.map(|ratio| ratio.median <= median && ratio.p95 <= p95)
            }
            Target::AtMost(bound) => scores.first().map(|subject| subject.median <= bound),
        });
        Self {
            row: row.name,
            title: row.title,
            section: row.section,
            variant,
            unit: row.unit,
            scores,
            ratio,
            spread,
            target,
            met,
        }
    }
}
