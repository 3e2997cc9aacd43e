//! A timeline as a standalone SVG picture. What a bar means is written on it wherever it fits.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter, Write};
use std::time::Duration;

use super::Trace;
use super::timeline::{Activity, Arrow, ArrowKind, Row, Span};
use crate::Priority;

const MAX_ROWS: usize = 60;

const WIDTH: f64 = 1000.0;
const LEFT: f64 = 150.0;
const RIGHT: f64 = WIDTH - 24.0;
const TOP: f64 = 48.0;
const ROW: f64 = 62.0;
const BAR: f64 = 28.0;
/// A generous width of one character of a label.
const CHARACTER: f64 = 6.9;

const INK: &str = "#1f2328";
const FAINT: &str = "#656d76";
/// Highest first. Real-time priorities are warm and normal ones cool, and all carry white text.
const WARM: [&str; 5] = ["#c62828", "#a86400", "#8e24aa", "#ad1457", "#6d4c41"];
const COOL: [&str; 5] = ["#1565c0", "#00796b", "#546e7a", "#3949ab", "#2e7d32"];

pub struct Picture<'a> {
    trace: &'a Trace,
    rows: Vec<&'a Row>,
    /// Those that appear.
    priorities: BTreeSet<Reverse<Priority>>,
}

impl<'a> Picture<'a> {
    pub fn new(trace: &'a Trace) -> Self {
        let mut rows: Vec<_> = trace.timeline.rows.iter().enumerate().collect();
        rows.sort_by_cached_key(|(_, row)| {
            Reverse(row.spans.iter().map(|span| span.state.effective).max())
        });
        rows.truncate(MAX_ROWS);
        rows.sort_by_key(|&(index, _)| index);
        let rows: Vec<_> = rows.into_iter().map(|(_, row)| row).collect();
        let of_row = |row: &&'a Row| {
            row.spans
                .iter()
                .map(|span| span.state.effective)
                .chain([row.base])
        };
        Self {
            trace,
            priorities: rows.iter().flat_map(of_row).map(Reverse).collect(),
            rows,
        }
    }

    fn x(&self, at: Duration) -> f64 {
        LEFT + (RIGHT - LEFT) * at.as_secs_f64()
            / self.trace.timeline.length.as_secs_f64().max(1e-9)
    }

    /// The middle of a row.
    fn y(row: usize) -> f64 {
        TOP + ROW * (row as f64 + 0.5)
    }

    fn bottom(&self) -> f64 {
        TOP + ROW * self.rows.len() as f64
    }

    fn colour(&self, priority: Priority) -> &'static str {
        let above = self
            .priorities
            .range(..Reverse(priority))
            .filter(|other| other.0.is_realtime() == priority.is_realtime());
        (if priority.is_realtime() { WARM } else { COOL })[above.count() % WARM.len()]
    }

    fn axis(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let length = self.trace.timeline.length;
        let steps = (0..19).flat_map(|power| {
            [1, 2, 5].map(|digit| Duration::from_nanos(digit * 10u64.pow(power)))
        });
        let step = steps
            .into_iter()
            .find(|&step| step >= length / 12)
            .unwrap_or(length);
        for at in (0..).map(|tick| step * tick).take_while(|&at| at <= length) {
            let (x, bottom) = (self.x(at), self.bottom());
            writeln!(
                f,
                r##"<path d="M{x:.1} {TOP}V{bottom}" stroke="#e6e8eb"/>"##
            )?;
            let label = if at.is_zero() {
                "0".to_owned()
            } else {
                format!("{at:?}")
            };
            text(
                f,
                (x, bottom + 16.0),
                FAINT,
                r#"text-anchor="middle""#,
                &label,
            )?;
        }
        Ok(())
    }

    fn row(&self, f: &mut Formatter<'_>, row: &Row, y: f64) -> fmt::Result {
        let room = ((LEFT - 30.0) / 8.0) as usize;
        let cut = row.name.chars().count() > room;
        let shown: String = row
            .name
            .chars()
            .take(room - usize::from(cut))
            .chain(cut.then_some('…'))
            .collect();
        writeln!(f, "<g><title>{}</title>", Escaped(&row.name))?;
        text(
            f,
            (16.0, y - 2.0),
            INK,
            r#"font-size="14" font-weight="bold""#,
            &shown,
        )?;
        text(
            f,
            (16.0, y + 14.0),
            self.colour(row.base),
            "",
            &row.base.to_string(),
        )?;
        f.write_str("</g>\n")?;
        // Of the spans that are too short to see, one in each pixel stands for the rest.
        let mut drawn_to = 0.0;
        for span in &row.spans {
            let (left, right) = (self.x(span.start), self.x(span.end));
            let is_speck = right - left < 1.0;
            if !is_speck || (span.state.activity == Activity::Running && left >= drawn_to) {
                self.span(f, span, left, (right - left).max(1.0), y)?;
                drawn_to = if is_speck { left + 1.0 } else { drawn_to };
            }
        }
        Ok(())
    }

    fn span(
        &self,
        f: &mut Formatter<'_>,
        span: &Span,
        left: f64,
        width: f64,
        y: f64,
    ) -> fmt::Result {
        let (state, colour) = (&span.state, self.colour(span.state.effective));
        let (what, effective) = (state.activity.describe(), state.effective);
        let full = format!(
            "{what}, {} {effective}",
            if state.boosted { "boosted to" } else { "at" }
        );
        writeln!(
            f,
            "<g><title>{} for {:?}</title>",
            Escaped(&full),
            span.end - span.start
        )?;
        shape(f, &state.activity, colour, left, width, y)?;
        let short = if state.boosted {
            format!("{what}, boosted")
        } else {
            what.to_owned()
        };
        let labels = [state.boosted.then_some(&*full), Some(&short), Some(what)];
        let label = labels
            .into_iter()
            .flatten()
            .find(|label| label.chars().count() as f64 * CHARACTER + 8.0 < width);
        let (fill, baseline) = match state.activity {
            Activity::Running => ("#fff", y + 4.0),
            Activity::Ready | Activity::Preempted => (INK, y + 4.0),
            Activity::Waiting(_) | Activity::Asleep => (colour, y - 6.0),
        };
        if let Some(label) = label.filter(|_| state.boosted || state.activity != Activity::Asleep) {
            text(
                f,
                (left + width / 2.0, baseline),
                fill,
                r#"text-anchor="middle""#,
                label,
            )?;
        }
        f.write_str("</g>\n")
    }

    /// Draws the arrows that have room, with their labels if those have.
    fn arrows(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut free_from = vec![(0.0, 0.0); self.rows.len()];
        for Arrow { at, from, to, kind } in &self.trace.timeline.arrows {
            let row = |task| self.rows.iter().position(|row| row.task == task);
            let (Some(from), Some(to)) = (row(*from), row(*to)) else {
                continue;
            };
            let (x, (arrow_room, label_room)) = (self.x(*at), &mut free_from[to]);
            if from == to || x < *arrow_room {
                continue;
            }
            *arrow_room = x + 8.0;
            let down = if to > from { 1.0 } else { -1.0 };
            let (start, tip) = (
                Self::y(from) + down * BAR / 2.0,
                Self::y(to) - down * BAR / 2.0,
            );
            let colour = if let ArrowKind::Boost(priority) = kind {
                self.colour(*priority)
            } else {
                INK
            };
            let barb = -7.0 * down;
            writeln!(
                f,
                r#"<path d="M{x:.1} {start}V{tip}l-4 {barb}h8l-4 {}" stroke="{colour}" fill="{colour}"/>"#,
                -barb
            )?;
            let label = kind.describe();
            let label_end = x + 8.0 + label.chars().count() as f64 * CHARACTER;
            if x >= *label_room && label_end < WIDTH {
                *label_room = label_end;
                text(
                    f,
                    (x + 8.0, tip - down * (ROW - BAR) / 2.0 + 4.0),
                    colour,
                    r#"font-style="italic""#,
                    &label,
                )?;
            }
        }
        Ok(())
    }

    fn key(&self, f: &mut Formatter<'_>, y: f64) -> fmt::Result {
        let entries = [
            (Activity::Running, "runs"),
            (Activity::Ready, "could run, but has no CPU"),
            (
                Activity::Waiting(String::new()),
                "waits for a lock or a task",
            ),
            (Activity::Asleep, "asleep"),
        ];
        let mut x = LEFT;
        for (activity, meaning) in entries {
            writeln!(f, r#"<g transform="translate({x:.1} {y}) scale(1 .5)">"#)?;
            shape(f, &activity, FAINT, 0.0, 28.0, 0.0)?;
            f.write_str("</g>\n")?;
            text(f, (x + 34.0, y + 4.0), FAINT, "", meaning)?;
            x += 60.0 + meaning.len() as f64 * CHARACTER;
        }
        Ok(())
    }
}

impl Display for Picture<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let height = self.bottom() + 62.0;
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="12">"#
        )?;
        writeln!(f, r##"<rect width="100%" height="100%" fill="#fff"/>"##)?;
        let mut heading =
            "Each task over time. Colour is the priority at which it is treated.".to_owned();
        if self.rows.len() < self.trace.timeline.rows.len() {
            write!(
                heading,
                " {} lower tasks are left out.",
                self.trace.timeline.rows.len() - self.rows.len()
            )?;
        }
        if self.trace.overwritten != 0 {
            write!(
                heading,
                " {} earlier events were overwritten.",
                self.trace.overwritten
            )?;
        }
        text(f, (16.0, 28.0), INK, r#"font-size="13""#, &heading)?;
        self.axis(f)?;
        for (index, row) in self.rows.iter().enumerate() {
            self.row(f, row, Self::y(index))?;
        }
        self.arrows(f)?;
        self.key(f, self.bottom() + 42.0)?;
        f.write_str("</svg>\n")
    }
}

fn shape(
    f: &mut Formatter<'_>,
    activity: &Activity,
    colour: &str,
    left: f64,
    width: f64,
    y: f64,
) -> fmt::Result {
    let (height, style) = match activity {
        Activity::Running => (BAR, ""),
        Activity::Ready | Activity::Preempted => (BAR, r#" fill-opacity=".16""#),
        Activity::Waiting(_) => (4.0, ""),
        Activity::Asleep => (1.0, r#" fill-opacity=".5""#),
    };
    let top = y - height / 2.0;
    writeln!(
        f,
        r#"<rect x="{left:.1}" y="{top}" width="{width:.1}" height="{height}" fill="{colour}"{style}/>"#
    )
}

fn text(
    f: &mut Formatter<'_>,
    (x, y): (f64, f64),
    fill: &str,
    attributes: &str,
    content: &str,
) -> fmt::Result {
    writeln!(
        f,
        r#"<text x="{x:.1}" y="{y:.1}" fill="{fill}" {attributes}>{}</text>"#,
        Escaped(content)
    )
}

/// XML character data. What XML cannot carry at all is spelled as in Rust.
struct Escaped<'a>(&'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '&' => f.write_str("&amp;"),
            '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}' => {
                write!(f, "{}", character.escape_default())
            }
            _ => f.write_char(character),
        })
    }
}
