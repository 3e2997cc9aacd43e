//! The results of a run, for people and for programs.

mod chart;
mod machine;
mod svg;
mod table;
mod wording;

use serde::Serialize;

use crate::harness::{Measurement, Results, Variant};
use machine::Machine;
use table::Table;

/// Results, and the conditions that they were measured under.
#[derive(Debug, Serialize)]
pub struct Report {
    machine: Machine,
    quick: bool,
    optimized: bool,
    #[serde(flatten)]
    results: Results,
}

impl Report {
    /// A report of `results` that were measured on this machine.
    pub fn new(results: Results, quick: bool) -> Self {
        Self {
            machine: Machine::detect(),
            quick,
            optimized: !cfg!(debug_assertions),
            results,
        }
    }

    /// Tables for a terminal, with the targets.
    pub fn text(&self) -> String {
        let tables = self.document(|heading, table| format!("{heading}\n{}", table.text()));
        match wording::summary(&self.results.measurements) {
            Some(summary) => format!("{tables}\n{summary}\n"),
            None => tables,
        }
    }

    /// Tables for the documentation: figures, ratios and their spread.
    pub fn markdown(&self) -> String {
        self.document(|heading, table| format!("### {heading}\n\n{}", table.markdown()))
    }

    /// Every statistic, for programs.
    pub fn json(&self) -> serde_json::Result<String> {
        serde_json::to_string_pretty(self).map(|json| json + "\n")
    }

    /// File names and standalone SVG: one chart for each table, and one of the ratios.
    pub fn charts(&self) -> Vec<(String, String)> {
        let caption = self.conditions();
        let of_section = |lines: &[Measurement]| {
            let name = format!("{:?}.svg", lines[0].section).to_lowercase();
            (name, chart::contenders(lines, &caption))
        };
        let ratios = chart::ratios(&self.results.measurements, &caption);
        let ratios = ratios.map(|svg| ("ratios.svg".to_owned(), svg));
        self.sections().map(of_section).chain(ratios).collect()
    }

    fn sections(&self) -> impl Iterator<Item = &[Measurement]> {
        (self.results.measurements).chunk_by(|one, next| one.section == next.section)
    }

    fn conditions(&self) -> String {
        let warning = match (self.quick, self.optimized) {
            (true, _) => " Quick run at small sizes: the figures mean nothing.",
            (false, false) => " Debug build: the figures mean nothing. Add --release.",
            (false, true) => "",
        };
        format!("{}.{warning}", self.machine)
    }

    fn document(&self, titled: impl Fn(&str, Table) -> String) -> String {
        let measurements = &self.results.measurements;
        let mut paragraphs = vec![self.conditions()];
        for lines in self.sections() {
            paragraphs.push(titled(wording::heading(lines[0].section), Table::of(lines)));
        }
        if (measurements.iter()).any(|line| line.variant != Variant::Standard) {
            paragraphs.push(wording::VARIANTS.to_owned());
        }
        for skipped in &self.results.skipped {
            paragraphs.push(format!("Skipped {}: {}", skipped.row, skipped.reason));
        }
        paragraphs.join("\n\n") + "\n"
    }
}
