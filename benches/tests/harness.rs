//! The harness and the reports, with contenders whose values are scripted.

use std::cell::RefCell;
use std::rc::Rc;

use anyhow::{Result, bail};
use async_pi_benches::harness::{
    Contender, Results, Row, Section, Selection, Suite, Target, Variant,
};
use async_pi_benches::report::Report;
use async_pi_benches::rows;

/// Gives one of `values` in each turn. The first goes to the warm-up.
fn scripted(name: &'static str, values: &'static [f64]) -> Contender {
    Contender::new(name, move |_| {
        let mut values = values.iter().cycle();
        Ok(Box::new(move || Ok(Vec::from_iter(values.next().copied()))))
    })
}

fn duel(subject: &'static [f64], peer: &'static [f64]) -> Row {
    Row::new(Section::Throughput, "duel", "A <b> & c")
        .contender(scripted("subject", subject))
        .contender(scripted("peer", peer))
        .turns(3)
}

fn run(rows: Vec<Row>) -> Result<Results> {
    let (turns, quick) = (None, false);
    Suite { rows, turns, quick }.run()
}

fn selected(filter: &str) -> Result<Vec<&'static str>> {
    let selection = Selection {
        rows: vec![filter.to_owned()],
        ..Selection::default()
    };
    let rows = selection.apply(rows::all())?;
    Ok(rows.iter().map(|row| row.name).collect())
}

#[test]
fn contenders_take_turns_and_alternate_in_going_first() -> Result<()> {
    let log = Rc::new(RefCell::new(String::new()));
    let logging = |name| {
        let log = Rc::clone(&log);
        Contender::new(name, move |_| {
            let log = Rc::clone(&log);
            Ok(Box::new(move || {
                log.borrow_mut().push_str(name);
                Ok(vec![1.0])
            }))
        })
    };
    let row = Row::new(Section::Throughput, "order", "Order").turns(3);
    run(vec![row.contender(logging("a")).contender(logging("b"))])?;
    assert_eq!(*log.borrow(), ["ab", "ab", "ba", "ab"].concat());
    Ok(())
}

#[test]
fn the_ratio_is_of_medians_and_leaves_out_the_warm_up() -> Result<()> {
    let results = run(vec![duel(&[999.0, 1.0, 20.0, 3.0], &[6.0])])?;
    let line = &results.measurements[0];
    let subject = line.scores[0];
    assert_eq!((subject.min, subject.median, subject.max), (1.0, 3.0, 20.0));
    assert_eq!(line.ratio.map(|ratio| ratio.median), Some(0.5));
    Ok(())
}

#[test]
fn the_spread_is_the_middle_half_of_the_rounds_ratios() -> Result<()> {
    let row = duel(&[999.0, 8.0, 2.0, 90.0, 6.0, 4.0], &[2.0]).turns(5);
    assert_eq!(run(vec![row])?.measurements[0].spread, Some([2.0, 4.0]));
    Ok(())
}

#[test]
fn a_contender_sits_out_the_variants_that_it_cannot_run() -> Result<()> {
    let mut single = scripted("single", &[1.0]);
    single.variants = &[Variant::OneWorker];
    let results = run(vec![
        duel(&[1.0], &[1.0]).contender(single).in_every_variant(),
    ])?;
    let entrants = results.measurements.iter().map(|line| line.scores.len());
    assert_eq!(Vec::from_iter(entrants), [2, 2, 3]);
    Ok(())
}

#[test]
fn each_kind_of_target_can_be_met_and_missed() -> Result<()> {
    let ratios = |median, p95| Target::Ratios { median, p95 };
    for (target, met) in [
        (Target::Ratio(0.5), true),
        (Target::Ratio(0.49), false),
        (ratios(0.5, 2.0), true),
        (ratios(0.5, 1.9), false),
        (ratios(0.49, 2.0), false),
        (Target::AtMost(3.0), true),
        (Target::AtMost(2.9), false),
    ] {
        let results = run(vec![duel(&[3.0, 3.0, 12.0], &[6.0]).target(target)])?;
        assert_eq!(results.measurements[0].met, Some(met), "{target:?}");
    }
    Ok(())
}

#[test]
fn a_wrong_result_ends_the_run_and_names_its_contender() {
    let faulty = Contender::new("faulty", |_| Ok(Box::new(|| bail!("lost an update"))));
    let error = run(vec![duel(&[1.0], &[1.0]).contender(faulty)]).unwrap_err();
    assert_eq!(
        format!("{error:#}"),
        "duel (standard) on faulty: lost an update"
    );
}

#[test]
fn only_the_terminal_and_the_json_show_a_miss() -> Result<()> {
    let row = duel(&[12.0], &[8.0]).target(Target::Ratio(1.0));
    let report = Report::new(run(vec![row])?, false);

    let line = "| duel | A <b> & c | subject 12.0 ns | peer 8.00 ns | 1.50 | 1.50 to 1.50 |\n";
    assert!(report.markdown().contains(line), "{}", report.markdown());
    assert!(!report.markdown().to_lowercase().contains("target"));
    assert!(
        report.text().contains("≤ 1.0   MISSED"),
        "{}",
        report.text()
    );
    assert!(report.text().contains("Targets met: 0 of 1. Missed: duel."));

    let json: serde_json::Value = serde_json::from_str(&report.json()?)?;
    assert_eq!(json["measurements"][0]["met"], false);

    let (names, charts): (Vec<_>, Vec<_>) = report.charts().into_iter().unzip();
    assert_eq!(names, ["throughput.svg", "ratios.svg"]);
    assert!(charts[0].contains("A &lt;b&gt; &amp; c"));
    assert!(charts[1].contains("1.50 × peer"));
    assert!(!charts[1].contains("target"));
    Ok(())
}

#[test]
fn each_rows_name_selects_that_row_alone() -> Result<()> {
    for row in rows::all() {
        assert_eq!(selected(row.name)?, [row.name]);
    }
    Ok(())
}

#[test]
fn part_of_a_name_selects_all_that_contain_it() -> Result<()> {
    assert_eq!(selected("spawn-")?, ["spawn-inside", "spawn-outside"]);
    Ok(())
}

#[test]
fn an_unknown_row_is_an_error() {
    let error = selected("no-such-row").unwrap_err().to_string();
    assert!(error.contains("no-such-row") && error.contains("--list"));
}
