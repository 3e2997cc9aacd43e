use std::future::pending;

use async_pi::diagnostics::Trace;
use async_pi::sync::AsyncPiMutex;
use async_pi::{Priority, Runtime, task};
use serde_json::Value;

use crate::spawn;

pub fn recording(events: usize) -> Runtime {
    Runtime::builder()
        .workers(1)
        .flight_recorder(events)
        .build()
        .unwrap()
}

pub fn json(trace: &Trace) -> Value {
    let mut bytes = Vec::new();
    trace.write_chrome_json(&mut bytes).unwrap();
    serde_json::from_slice(&bytes).unwrap()
}

fn svg(trace: &Trace) -> String {
    let mut bytes = Vec::new();
    trace.write_svg(&mut bytes).unwrap();
    let text = String::from_utf8(bytes).unwrap();
    roxmltree::Document::parse(&text).unwrap();
    text
}

fn events<'a>(json: &'a Value, phase: &'a str) -> impl Iterator<Item = &'a Value> {
    json["traceEvents"]
        .as_array()
        .unwrap()
        .iter()
        .filter(move |event| event["ph"] == phase)
}

/// The names of the events of `phase` on the track of `task`.
pub fn track<'a>(json: &'a Value, task: &str, phase: &'a str) -> Vec<&'a str> {
    let tid = &events(json, "M")
        .find(|event| event["args"]["name"] == task)
        .expect("the task has a track")["tid"];
    events(json, phase)
        .filter(|event| event["tid"] == *tid)
        .map(|event| event["name"].as_str().unwrap())
        .collect()
}

#[test]
fn the_recorder_is_off_by_default() {
    assert!(Runtime::new().unwrap().trace().is_none());
}

#[test]
fn a_trace_shows_the_wait_the_boost_and_the_hand_off() {
    static SCENE: AsyncPiMutex<()> = AsyncPiMutex::named("scene", ());
    let runtime = recording(1000);
    let low = spawn(&runtime, "low", 1, async {
        let guard = SCENE.lock().await;
        task::Builder::new()
            .name("high")
            .priority(Priority::normal(9))
            .spawn(async { drop(SCENE.lock().await) });
        task::yield_now().await;
        drop(guard);
        task::yield_now().await;
    });
    runtime.block_on(low).unwrap();

    let trace = runtime.trace().unwrap();
    let json = json(&trace);
    let (ready, runs) = ("ready, at normal:9", "runs, at normal:9");
    assert_eq!(
        track(&json, "high", "X"),
        [
            ready,
            runs,
            "waits for lock \"scene\", at normal:9",
            ready,
            runs
        ]
    );
    assert!(track(&json, "low", "X").contains(&"runs, boosted to normal:9"));
    assert_eq!(track(&json, "low", "f"), ["lends normal:9"]);
    assert_eq!(track(&json, "high", "f"), ["hands over \"scene\""]);
    assert!(svg(&trace).contains("waits for lock \"scene\""));
    assert_eq!(trace.overwritten(), 0);
}

#[test]
fn a_full_ring_keeps_the_latest_events_and_says_what_it_lost() {
    let runtime = recording(50);
    for name in (0..100).map(|number| number.to_string()) {
        runtime
            .block_on(spawn(&runtime, &name, 1, async {}))
            .unwrap();
    }
    let trace = runtime.trace().unwrap();
    // Each task was ready, was polled, left its name and ended.
    assert_eq!((trace.events(), trace.overwritten()), (50, 350));
    assert_eq!(json(&trace)["otherData"]["overwritten"], 350);
    assert_eq!(
        track(&json(&trace), "99", "X"),
        ["ready, at normal:1", "runs, at normal:1"]
    );
    assert!(svg(&trace).contains("350 earlier events were overwritten"));
}

#[test]
fn names_stay_text_whatever_they_hold() {
    let names = [
        "</text><script>&amp;]]>",
        "\"quoted\\\"",
        "tab\tline\nnul\0\u{ffff}",
        "ünïcödé 🎵 longer than one event can carry 🎵🎵",
    ];
    let runtime = recording(1000);
    for name in names {
        runtime
            .block_on(spawn(&runtime, &format!("ended {name}"), 1, async {}))
            .unwrap();
        spawn(&runtime, name, 1, pending::<()>());
    }
    let trace = runtime.trace().unwrap();
    let (json, svg) = (json(&trace), svg(&trace));
    let document = roxmltree::Document::parse(&svg).unwrap();
    assert!(
        document
            .descendants()
            .all(|node| !node.has_tag_name("script"))
    );
    for name in names
        .iter()
        .flat_map(|name| [name.to_string(), format!("ended {name}")])
    {
        assert!(!track(&json, &name, "X").is_empty());
        let shown = name.replace("\tline\nnul\0\u{ffff}", r"\tline\nnul\u{0}\u{ffff}");
        assert!(
            document
                .descendants()
                .any(|node| node.text() == Some(&shown)),
            "{shown}"
        );
    }
}

#[test]
fn an_empty_trace_is_valid_in_both_formats() {
    let trace = recording(1).trace().unwrap();
    assert_eq!(events(&json(&trace), "X").count(), 0);
    assert!(!svg(&trace).contains("NaN"));
}
