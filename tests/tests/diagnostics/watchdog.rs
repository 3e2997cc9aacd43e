use std::time::Duration;

use async_pi::Runtime;
use async_pi::diagnostics::{Report, Symptom, Watchdog};
use async_pi::sync::AsyncPiMutex;
use async_pi_tests::order::{Gate, Log, until};

use crate::spawn;

const LIMIT: Duration = Duration::from_millis(10);

pub fn watched(watchdog: Watchdog) -> (Runtime, Log<Report>) {
    let log = Log::default();
    let reports = log.clone();
    let watchdog = watchdog.on_report(move |report| reports.push(report));
    (
        Runtime::builder()
            .workers(1)
            .watchdog(watchdog)
            .build()
            .unwrap(),
        log,
    )
}

#[test]
fn a_long_poll_and_the_task_that_it_starves_are_each_reported_once_by_name() {
    let (runtime, log) = watched(Watchdog::new().long_poll(LIMIT).starvation(5 * LIMIT));
    let gate = Gate::default();
    let stuck = gate.clone();
    let hog = spawn(&runtime, "hog", 1, async move { stuck.block() });
    gate.reached_by(1);
    let victim = spawn(&runtime, "victim", 9, async {});
    let reports = |task, symptom| {
        log.events()
            .into_iter()
            .filter(move |report| report.task == Some(task) && report.symptom == symptom)
    };
    until("the victim is reported", || {
        reports(victim.id(), Symptom::Starvation).count() > 0
    });
    gate.open();
    drop(runtime);

    let long_polls: Vec<_> = reports(hog.id(), Symptom::LongPoll).collect();
    assert!(
        matches!(&long_polls[..], [report] if report.duration > LIMIT),
        "{long_polls:?}"
    );
    assert!(
        long_polls[0]
            .to_string()
            .starts_with("task \"hog\" has been in one poll for")
    );
}

#[test]
fn time_in_block_in_place_is_no_long_poll() {
    let (runtime, log) = watched(Watchdog::new().long_poll(20 * LIMIT));
    let gate = Gate::default();
    let (first, second) = (gate.clone(), gate.clone());
    let blocks = || async_pi::task::block_in_place(move || first.block());
    spawn(&runtime, "reader", 1, async { blocks() });
    gate.reached_by(1);
    let hog = spawn(&runtime, "hog", 1, async move { second.block() });
    until("the hog is reported", || !log.events().is_empty());
    gate.open();
    drop(runtime);
    assert!(
        log.events()
            .iter()
            .all(|report| report.task == Some(hog.id()))
    );
}

#[test]
fn a_grant_to_a_forgotten_future_is_reported_with_its_lock() {
    let (_runtime, log) = watched(Watchdog::new().uncollected_grant(LIMIT));
    let mutex = AsyncPiMutex::named("forgotten", ());
    let guard = mutex.blocking_lock();
    let mut forgotten = tokio_test::task::spawn(mutex.lock());
    assert!(forgotten.poll().is_pending());
    drop(guard);
    let sentence = "a future on another executor has not collected lock \"forgotten\"";
    until("it is reported", || {
        log.events()
            .iter()
            .any(|report| report.to_string().starts_with(sentence))
    });
}
