//! The scale of priorities, and its text form.

use std::collections::HashSet;

use async_pi::Priority;
use async_pi_tests::panics::{assert_mentions, assert_panics};

fn ascending() -> Vec<Priority> {
    let normal = (0..=99).map(Priority::normal);
    normal.chain((1..=99).map(Priority::realtime)).collect()
}

#[test]
fn every_real_time_priority_is_above_every_normal_one() {
    let all = ascending();
    assert!(
        all.windows(2)
            .all(|pair| pair[0] < pair[1] && pair[1].below() == pair[0])
    );
    assert_eq!((all[0], all[198]), (Priority::MIN, Priority::MAX));
    assert_eq!(Priority::MIN.below(), Priority::MIN);
    assert_eq!(HashSet::<_>::from_iter(all).len(), 199);
}

#[test]
fn a_priority_keeps_its_class_and_level_in_constants_too() {
    const PAIR: [Priority; 2] = [Priority::normal(99), Priority::realtime(1)];
    let parts = PAIR.map(|priority| (priority.is_realtime(), priority.level()));
    assert_eq!(parts, [(false, 99), (true, 1)]);
    assert_eq!(
        PAIR.map(|priority| priority.to_string()),
        ["normal:99", "realtime:1"]
    );
}

#[test]
fn every_priority_parses_from_its_own_text() {
    for priority in ascending() {
        assert_eq!(priority.to_string().parse(), Ok(priority));
    }
}

#[test]
fn parsing_ignores_case_and_spaces() {
    for text in ["REALTIME:80", " realtime:80\n", "RealTime : 80"] {
        assert_eq!(text.parse(), Ok(Priority::realtime(80)));
    }
}

#[test]
fn text_that_is_no_priority_gets_the_right_form() {
    let malformed = [
        "",
        ":",
        "5",
        "normal",
        "normal:",
        "fifo:5",
        "normal:x",
        "normal:1.5",
        "normal:5:6",
        "normal:５",
    ];
    for text in malformed {
        let error = text.parse::<Priority>().unwrap_err();
        assert_mentions(error, &["normal:N", "realtime:N"]);
    }
}

#[test]
fn a_level_out_of_range_is_named_with_its_range() {
    // 261 is 5 once cut to a byte.
    for (text, range) in [
        ("normal:100", "0..=99"),
        ("normal:-1", "0..=99"),
        ("normal:261", "0..=99"),
        ("realtime:0", "1..=99"),
        ("realtime:100", "1..=99"),
    ] {
        assert_mentions(text.parse::<Priority>().unwrap_err(), &[text, range]);
    }
    assert_mentions(Priority::try_normal(255).unwrap_err(), &["255", "0..=99"]);
    assert_mentions(Priority::try_realtime(0).unwrap_err(), &["1..=99"]);
    assert_panics(&["out of range", "0..=99"], || Priority::normal(100));
    assert_panics(&["out of range", "1..=99"], || Priority::realtime(0));
    assert_panics(&["out of range", "1..=99"], || Priority::realtime(255));
}
