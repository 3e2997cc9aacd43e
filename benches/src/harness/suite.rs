//! Gives the contenders of each row their turns.

use std::num::NonZeroUsize;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use async_pi::{Lane, Realtime, Runtime};
use async_pi_examples::inversion;
use serde::Serialize;

use super::samples::Samples;
use super::watchdog::Watchdog;
use super::{Contender, Measurement, Row, Section, Setup, Variant, child};

/// Rows, and how thoroughly to run them.
#[derive(Debug)]
pub struct Suite {
    /// In the order in which they run.
    pub rows: Vec<Row>,
    /// Overrides each row's number of turns.
    pub turns: Option<NonZeroUsize>,
    /// Small sizes and one turn.
    pub quick: bool,
}

/// What came of a run.
#[derive(Debug, Default, Serialize)]
pub struct Results {
    /// One for each row and variant that ran.
    pub measurements: Vec<Measurement>,
    /// The rows that could not run here.
    pub skipped: Vec<Skipped>,
}

/// A row that this machine or user cannot run.
#[derive(Debug, Serialize)]
pub struct Skipped {
    /// Its name.
    pub row: &'static str,
    /// What is missing, and how to get it.
    pub reason: String,
}

impl Suite {
    /// Runs every row, with a line of progress for each on standard error.
    pub fn run(&self) -> Result<Results> {
        let watchdog = Watchdog::start();
        let start = Instant::now();
        let mut results = Results::default();
        for (index, row) in self.rows.iter().enumerate() {
            let (total, seconds) = (self.rows.len(), start.elapsed().as_secs());
            eprintln!("[{:>2}/{total}] {seconds:>3} s  {}", index + 1, row.name);

            if row.section == Section::Latency
                && let Some(reason) = realtime_refusal()
            {
                let row = row.name;
                results.skipped.push(Skipped { row, reason });
                continue;
            }
            for &variant in &row.variants {
                let measurement = self.measure(row, variant, &watchdog)?;
                results.measurements.push(measurement);
            }
        }
        Ok(results)
    }

    /// Takes the one turn that a parent process has selected.
    pub fn serve_parent(&self) -> Result<()> {
        if let [row] = &self.rows[..]
            && let ([contender], &[variant]) = (&row.contenders[..], &row.variants[..])
        {
            let watchdog = Watchdog::start();
            watchdog.watch(&label(row, variant, contender));
            return child::take_turn(contender, self.setup(variant));
        }
        bail!("--child needs exactly one row, one contender and one variant")
    }

    fn measure(&self, row: &Row, variant: Variant, watchdog: &Watchdog) -> Result<Measurement> {
        let setup = self.setup(variant);
        let takes_part = |contender: &&Contender| contender.variants.contains(&variant);
        let contenders: Vec<_> = row.contenders.iter().filter(takes_part).collect();
        let mut entrants = Vec::new();
        for contender in &contenders {
            let label = label(row, variant, contender);
            watchdog.watch(&label);
            let turn = if row.isolated {
                child::prepare(row, contender, setup)
            } else {
                // A first turn grows tables and faults in stacks, and does not count.
                let turn = contender.prepare(setup);
                turn.and_then(|mut turn| turn().map(|_| turn))
            };
            entrants.push((turn.context(label.clone())?, Samples::new(), label));
        }

        let own_turns = if self.quick { 1 } else { row.turns };
        for round in 0..self.turns.map_or(own_turns, NonZeroUsize::get) {
            // Each round starts with another contender, so that none is always first.
            for place in 0..entrants.len() {
                let (turn, samples, label) = &mut entrants[(round + place) % contenders.len()];
                watchdog.watch(label);
                turn()
                    .and_then(|values| samples.record(&values))
                    .context(label.clone())?;
            }
        }

        let scores = (contenders.iter().zip(&entrants))
            .map(|(contender, (_, samples, _))| samples.score(contender.name))
            .collect();
        let spread = match &entrants[..] {
            [(_, subject, _), (_, peer, _), ..] => subject.spread_against(peer),
            _ => None,
        };
        Ok(Measurement::new(row, variant, scores, spread))
    }

    fn setup(&self, variant: Variant) -> Setup {
        let quick = self.quick;
        Setup { variant, quick }
    }
}

fn label(row: &Row, variant: Variant, contender: &Contender) -> String {
    format!("{} ({variant}) on {}", row.name, contender.name)
}

/// Why this process may not use the latency rows' levels, of which the controller's is the highest.
fn realtime_refusal() -> Option<String> {
    let probe = Runtime::builder()
        .lane(Lane::new(inversion::CONTROLLER))
        .realtime(Realtime::Required);
    probe.build().err().map(|refusal| refusal.to_string())
}
