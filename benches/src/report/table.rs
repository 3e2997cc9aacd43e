//! One section's measurements, as plain text or Markdown.

use super::wording;
use crate::harness::{Measurement, Score};

const HEADER: [&str; 9] = [
    "Row", "Work", "Median", "Beside", "Ratio", "Spread", "Others", "Target", "Result",
];
/// The columns that the manual shows. The rest are for whoever works on the runtime.
const FIGURES: usize = 7;

/// The header, and then the lines.
pub(super) struct Table(Vec<[String; HEADER.len()]>);

impl Table {
    pub(super) fn of(measurements: &[Measurement]) -> Self {
        let mut lines = vec![HEADER.map(str::to_owned)];
        for variants in measurements.chunk_by(|one, next| one.row == next.row) {
            for (index, line) in variants.iter().enumerate() {
                let (name, work) = match (index, wording::departure(line.variant)) {
                    (_, None) => (line.row, line.title.to_owned()),
                    (0, Some(departure)) => (line.row, format!("{}; {departure}", line.title)),
                    (_, Some(departure)) => ("", format!("… with {departure}")),
                };
                let named =
                    |score: &Score| format!("{} {}", score.contender, wording::score(line, score));
                let mut scores = line.scores.iter().map(named);
                lines.push([
                    name.to_owned(),
                    work,
                    scores.next().unwrap_or_default(),
                    scores.next().unwrap_or_default(),
                    wording::ratio(line),
                    wording::spread(line),
                    scores.collect::<Vec<_>>().join(", "),
                    wording::target(line),
                    wording::verdict(line).to_owned(),
                ]);
            }
        }
        Self(lines)
    }

    pub(super) fn text(&self) -> String {
        let width = |column: usize| {
            let widths = self.0.iter().map(|cells| cells[column].chars().count());
            widths.max().unwrap_or(0)
        };
        let lines = self.0.iter().map(|cells| {
            let padded = (cells.iter().enumerate())
                .map(|(column, cell)| format!("  {cell:<0$}", width(column)));
            padded.collect::<String>().trim_end().to_owned()
        });
        lines.collect::<Vec<_>>().join("\n")
    }

    pub(super) fn markdown(&self) -> String {
        let filled = |&column: &usize| self.0[1..].iter().any(|cells| !cells[column].is_empty());
        let columns: Vec<_> = (0..FIGURES).filter(filled).collect();
        let line = |cells: &[String; HEADER.len()]| {
            let cells: Vec<_> = columns.iter().map(|&column| &*cells[column]).collect();
            format!("| {} |", cells.join(" | "))
        };
        let mut lines: Vec<_> = self.0.iter().map(line).collect();
        lines.insert(1, "|---".repeat(columns.len()) + "|");
        lines.join("\n")
    }
}
