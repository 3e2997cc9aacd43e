//! A page of labelled horizontal bars, drawn from the top down.

const WIDTH: f64 = 900.0;
const MARGIN: f64 = 20.0;
const BARS_LEFT: f64 = 350.0;
const BARS_WIDTH: f64 = 290.0;
const BAR_HEIGHT: f64 = 14.0;
const LINE_HEIGHT: f64 = 18.0;
/// From the top of a line to the baseline of its text.
const BASELINE: f64 = 11.5;
const INK: &str = "#1f2328";
const FAINT_INK: &str = "#59636e";

/// One bar. Lengths are fractions of the full width.
pub(super) struct Bar {
    pub(super) length: f64,
    pub(super) colour: &'static str,
    /// Where to draw a tick across it.
    pub(super) mark: Option<f64>,
    pub(super) note: String,
}

pub(super) struct Page {
    title: String,
    elements: Vec<String>,
    top: f64,
}

impl Page {
    pub(super) fn new(title: &str, explanation: &str) -> Self {
        let mut page = Self {
            title: escape(title),
            elements: Vec::new(),
            top: MARGIN,
        };
        page.text(MARGIN, INK, r#"font-size="16" font-weight="bold""#, title);
        page.top += LINE_HEIGHT * 1.3;
        page.text(MARGIN, FAINT_INK, "", explanation);
        page.top += LINE_HEIGHT * 1.8;
        page
    }

    /// Draws bars that belong together, with one label to their left.
    pub(super) fn group(&mut self, label: &str, bars: impl IntoIterator<Item = Bar>) {
        self.text(BARS_LEFT - 10.0, INK, r#"text-anchor="end""#, label);
        for bar in bars {
            // At least a sliver, so that a zero can be told from a missing bar.
            let width = (bar.length * BARS_WIDTH).max(1.0);
            self.rectangle([BARS_LEFT, self.top, width, BAR_HEIGHT], bar.colour);
            let mark = bar.mark.map(|mark| mark * BARS_WIDTH);
            if let Some(mark) = mark {
                let tick = [BARS_LEFT + mark - 1.0, self.top - 2.0, 2.0, LINE_HEIGHT];
                self.rectangle(tick, INK);
            }
            let end = BARS_LEFT + width.max(mark.unwrap_or(0.0));
            self.text(end + 7.0, INK, "", &bar.note);
            self.top += LINE_HEIGHT;
        }
        self.top += LINE_HEIGHT / 2.0;
    }

    pub(super) fn finish(mut self, caption: &str) -> String {
        self.top += LINE_HEIGHT / 2.0;
        self.text(MARGIN, FAINT_INK, r#"font-size="11""#, caption);
        let height = (self.top + BAR_HEIGHT + MARGIN).ceil();
        // An opaque background keeps it legible on a dark page.
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="12" role="img">
<title>{}</title>
<rect width="100%" height="100%" fill="white"/>
{}
</svg>
"#,
            self.title,
            self.elements.join("\n"),
        )
    }

    fn text(&mut self, x: f64, colour: &str, attributes: &str, text: &str) {
        let (y, text) = (self.top + BASELINE, escape(text));
        self.elements.push(format!(
            r#"<text x="{x:.1}" y="{y:.1}" fill="{colour}" {attributes}>{text}</text>"#
        ));
    }

    fn rectangle(&mut self, [x, y, width, height]: [f64; 4], colour: &str) {
        self.elements.push(format!(
            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{colour}"/>"#
        ));
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
