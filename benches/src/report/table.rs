//! One section's measurements, as plain text or Markdown.

use super::wording;
use crate::harness::{Measurement, Score};

const HEADER: [&str; 7] = [
    "Row", "Work", "Median", "Beside", "Ratio", "Target", "Result",
];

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
                    wording::target(line),
                    wording::verdict(line).to_owned(),
                ]);
                // Further peers get a line each, which keeps the table narrow.
                lines.extend(scores.map(|peer| {
                    let mut cells: [String; HEADER.len()] = Default::default();
                    cells[3] = peer;
                    cells
                }));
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
        let line = |cells: &[String; HEADER.len()]| format!("| {} |", cells.join(" | "));
        let mut lines: Vec<_> = self.0.iter().map(line).collect();
        lines.insert(1, "|---".repeat(HEADER.len()) + "|");
        lines.join("\n")
    }
}
