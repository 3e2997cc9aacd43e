//! Chrome's trace event format.

use std::collections::HashMap;
use std::fmt::{self, Display, Write};
use std::time::Duration;

use super::Trace;
use super::timeline::{Activity, State};

pub struct Json<'a>(pub &'a Trace);

impl Display for Json<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Trace {
            timeline,
            overwritten,
            ..
        } = self.0;
        let title = match overwritten {
            0 => "async-pi".to_owned(),
            _ => format!("async-pi ({overwritten} earlier events were overwritten)"),
        };
        writeln!(
            f,
            r#"{{"displayTimeUnit":"ns","otherData":{{"overwritten":{overwritten}}},"traceEvents":["#
        )?;
        write!(
            f,
            r#"{{"ph":"M","pid":1,"name":"process_name","args":{{"name":{}}}}}"#,
            Quoted(&title)
        )?;
        let mut event = |track: usize, fields: fmt::Arguments<'_>| {
            write!(f, ",\n{{\"pid\":1,\"tid\":{track},{fields}}}")
        };

        for (track, row) in (1..).zip(&timeline.rows) {
            event(
                track,
                format_args!(
                    r#""ph":"M","name":"thread_name","args":{{"name":{}}}"#,
                    Quoted(&row.name)
                ),
            )?;
            event(
                track,
                format_args!(
                    r#""ph":"M","name":"thread_sort_index","args":{{"sort_index":{track}}}"#
                ),
            )?;
            for span in &row.spans {
                let State {
                    activity,
                    effective,
                    boosted,
                } = &span.state;
                if *activity == Activity::Asleep && !boosted {
                    continue;
                }
                // Perfetto colours a slice by its name.
                let name = format!(
                    "{}, {} {effective}",
                    activity.describe(),
                    if *boosted { "boosted to" } else { "at" }
                );
                let (name, start, length) = (
                    Quoted(&name),
                    Micros(span.start),
                    Micros(span.end - span.start),
                );
                let arguments =
                    format_args!(r#""args":{{"effective":"{effective}","boosted":{boosted}}}"#)
                        .to_string();
                event(
                    track,
                    format_args!(
                        r#""ph":"X","cat":"task","name":{name},"ts":{start},"dur":{length},{arguments}"#
                    ),
                )?;
            }
        }

        let tracks: HashMap<_, _> = timeline.rows.iter().map(|row| row.task).zip(1..).collect();
        for (id, arrow) in timeline.arrows.iter().enumerate() {
            let name = arrow.kind.describe();
            let flow = format!(
                r#""cat":"inheritance","name":{},"id":{id},"ts":{}"#,
                Quoted(&name),
                Micros(arrow.at)
            );
            event(tracks[&arrow.from], format_args!(r#""ph":"s",{flow}"#))?;
            event(
                tracks[&arrow.to],
                format_args!(r#""ph":"f","bp":"e",{flow}"#),
            )?;
        }
        f.write_str("\n]}\n")
    }
}

struct Micros(Duration);

impl Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}.{:03}",
            self.0.as_micros(),
            self.0.subsec_nanos() % 1000
        )
    }
}

/// A JSON string.
struct Quoted<'a>(&'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        self.0.chars().try_for_each(|character| match character {
            '"' | '\\' => write!(f, "\\{character}"),
            _ if character.is_control() => write!(f, "\\u{:04x}", u32::from(character)),
            _ => f.write_char(character),
        })?;
        f.write_char('"')
    }
}
