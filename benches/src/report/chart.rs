//! What the charts show.

use super::svg::{Bar, Page};
use super::wording;
use crate::harness::{CONTROL, Measurement, Section, Variant};

const SUBJECT: &str = "#0b6bcb";
const PEER: &str = "#adb5bd";
const SLOWER: &str = "#d9600b";

/// Ratios beyond this are cut short, so that one of them cannot flatten the rest.
const LONGEST_RATIO: f64 = 2.0;

/// Each contender's median in one section, with the first variant of each row.
pub(super) fn contenders(lines: &[Measurement], caption: &str) -> String {
    let mut page = Page::new(
        wording::heading(lines[0].section),
        "Medians; shorter is better. Each group of bars has its own scale.",
    );
    for variants in lines.chunk_by(|one, next| one.row == next.row) {
        let line = &variants[0];
        let medians = line.scores.iter().map(|score| score.median);
        let longest = medians.fold(f64::MIN_POSITIVE, f64::max);
        let bars = line.scores.iter().enumerate().map(|(place, score)| Bar {
            length: score.median / longest,
            colour: if place == 0 { SUBJECT } else { PEER },
            mark: None,
            note: format!("{} {}", score.contender, wording::score(line, score)),
        });
        match wording::departure(line.variant) {
            None => page.group(line.title, bars),
            Some(departure) => page.group(&format!("{}, {departure}", line.row), bars),
        }
    }
    page.finish(caption)
}

/// Every ratio to a peer, on one scale. Nothing if there is none.
pub(super) fn ratios(lines: &[Measurement], caption: &str) -> Option<String> {
    let mut bars = (lines.iter())
        .filter(|line| line.section != Section::Size && line.variant == Variant::Standard)
        .filter_map(|line| Some((line.title, ratio_bar(line)?)))
        .peekable();
    bars.peek()?;
    let mut page = Page::new(
        "async-pi's median, divided by its peer's",
        &format!(
            "Shorter is better. The tick is level with the peer, and bars stop at {LONGEST_RATIO}."
        ),
    );
    for (title, bar) in bars {
        page.group(title, [bar]);
    }
    Some(page.finish(caption))
}

fn ratio_bar(line: &Measurement) -> Option<Bar> {
    let (ratio, peer) = (line.ratio?.median, line.scores.get(1)?.contender);
    (peer != CONTROL).then(|| Bar {
        length: (ratio / LONGEST_RATIO).min(1.0),
        colour: if ratio <= 1.0 { SUBJECT } else { SLOWER },
        mark: Some(1.0 / LONGEST_RATIO),
        note: format!("{} × {peer}", wording::ratio(line)),
    })
}
