//! The words and numbers that tables and charts share.

use crate::harness::{Measurement, Score, Section, Target, Unit, Variant};

pub(super) const VARIANTS: &str = "Unless a line says otherwise, each runtime has two workers, \
    and async-pi's tasks are spread over four priorities. The spread is that of the ratio, \
    over the middle half of the rounds.";

pub(super) fn heading(section: Section) -> &'static str {
    match section {
        Section::Throughput => "Throughput",
        Section::Primitives => "Other locks, and channels",
        Section::Programs => "Everyday programs",
        Section::Cpu => "CPU time",
        Section::Latency => "Latency",
        Section::Allocator => "Allocator",
        Section::Size => "Cost at full size, and at a tenth of it",
        Section::Footprint => "Footprint",
    }
}

/// How a variant departs from the standard one.
pub(super) fn departure(variant: Variant) -> Option<&'static str> {
    match variant {
        Variant::Standard => None,
        Variant::OnePriority => Some("one priority"),
        Variant::OneWorker => Some("one worker"),
    }
}

/// A value with its unit. Times get three digits.
pub(super) fn quantity(value: f64, unit: Unit) -> String {
    let (value, symbol) = match unit {
        Unit::Count => return format!("{value:.0}"),
        Unit::Percent => return format!("{value:.1}%"),
        Unit::Bytes if value >= 1e6 => (value / 1e6, "MB"),
        Unit::Bytes => return format!("{value:.0} B"),
        Unit::Nanoseconds if value < 999.5 => (value, "ns"),
        Unit::Nanoseconds if value < 999.5e3 => (value / 1e3, "µs"),
        Unit::Nanoseconds => (value / 1e6, "ms"),
    };
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$} {symbol}")
}

/// A contender's median, and its 95th percentile where the tail matters too.
pub(super) fn score(line: &Measurement, score: &Score) -> String {
    let median = quantity(score.median, line.unit);
    match line.target {
        Some(Target::Ratios { .. }) => format!("{median}, p95 {}", quantity(score.p95, line.unit)),
        _ => median,
    }
}

pub(super) fn ratio(line: &Measurement) -> String {
    match (line.ratio, line.target) {
        (None, _) => String::new(),
        (Some(ratio), Some(Target::Ratios { .. })) => {
            format!("{:.2}, p95 {:.2}", ratio.median, ratio.p95)
        }
        (Some(ratio), _) => format!("{:.2}", ratio.median),
    }
}

pub(super) fn spread(line: &Measurement) -> String {
    let range = |[lower, upper]: [f64; 2]| format!("{lower:.2} to {upper:.2}");
    line.spread.map(range).unwrap_or_default()
}

pub(super) fn target(line: &Measurement) -> String {
    match line.target {
        None => String::new(),
        Some(Target::Ratio(bound)) => format!("≤ {bound:?}"),
        Some(Target::Ratios { median, p95 }) => format!("≤ {median:?}, p95 ≤ {p95:?}"),
        Some(Target::AtMost(bound)) => format!("≤ {}", quantity(bound, line.unit)),
    }
}

pub(super) fn verdict(line: &Measurement) -> &'static str {
    match line.met {
        Some(true) => "met",
        Some(false) => "MISSED",
        None => "",
    }
}

/// How many targets were met and which were not, if any were judged.
pub(super) fn summary(lines: &[Measurement]) -> Option<String> {
    let judged = lines.iter().filter(|line| line.met.is_some()).count();
    let missed = lines.iter().filter(|line| line.met == Some(false));
    let mut missed: Vec<_> = missed.map(|line| line.row).collect();
    let met = judged - missed.len();
    missed.dedup();
    let mut summary = format!("Targets met: {met} of {judged}.");
    if !missed.is_empty() {
        summary += &format!(" Missed: {}.", missed.join(", "));
    }
    (judged > 0).then_some(summary)
}
