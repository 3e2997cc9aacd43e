//! Stages a priority inversion on five contenders, and shows who keeps the urgent task waiting.
//!
//! ```sh
//! cargo run --release --example inversion
//! ```

use std::io;
use std::process::ExitCode;
use std::time::Duration;

use async_pi_examples::inversion::{
    CONTROLLER, Case, Contender, Desktop, MEDIUM_WORK, Rig, WORK_AFTER_UNLOCK, WORK_UNDER_LOCK,
};
use async_pi_examples::scheduling;
use clap::Parser;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Rounds that are not counted, in which stacks are touched and tables grow.
const WARM_UP: u32 = 3;
const BATCH: u32 = 20;
const BAR_WIDTH: f64 = 30.0;

/// Measures how long an urgent task waits for a lock that a low one holds.
#[derive(Parser)]
struct Options {
    /// Rounds for each contender in each case
    #[arg(long, default_value_t = 80, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    rounds: u32,
    /// Also put the owner behind a chain of this many locks
    #[arg(long, value_name = "LOCKS", value_parser = clap::value_parser!(u8).range(2..=64))]
    chain: Option<u8>,
    /// Leave out the contenders whose locks do not inherit
    #[arg(long)]
    inheriting: bool,
}

/// One contender's waits in one case.
struct Row {
    contender: Contender,
    median: Duration,
    p95: Duration,
}

fn main() -> ExitCode {
    match run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> io::Result<()> {
    println!(
        "Three tasks share one CPU:
  high    wants a lock
  medium  computes for {MEDIUM_WORK:?}, and has nothing to do with the lock
  low     owns the lock for {WORK_UNDER_LOCK:?} more, then computes for {WORK_AFTER_UNLOCK:?}
High should wait for low's {WORK_UNDER_LOCK:?} only. If it waits for medium, priorities are inverted."
    );
    let has_rights = scheduling::refusal(CONTROLLER)?.is_none();
    let locks = options.chain.map_or(1, usize::from);
    let desktop = (!has_rights).then(|| Desktop::new(locks)).transpose()?;
    if let Some(desktop) = &desktop {
        println!("\n{}", desktop.status());
    }
    let desktop = desktop.filter(Desktop::is_granted);
    let is_realtime = has_rights || desktop.is_some();

    let chain = options.chain.map(|locks| Case::Chain(locks.into()));
    for case in [Case::MidPoll, Case::AtAwait].into_iter().chain(chain) {
        println!("\nHigh's wait, {case} ({} rounds each)", options.rounds);
        let rows = measure(case, options, desktop.as_ref())?;
        print_table(&rows);
        if is_realtime {
            print_ratio(&rows);
        }
    }
    if !is_realtime {
        println!(
            "\nThis ran without real-time rights (see above), so the figures show how the kernel\n\
             shares a CPU among ordinary threads, not what priorities do. async-pi then keeps\n\
             its order only at awaits, and medium has none."
        );
    }
    Ok(())
}

/// The contenders take turns, so that the machine's noise falls on all alike: round by round, or on a desktop,
/// which has threads for one at a time, in batches.
fn measure(case: Case, options: &Options, desktop: Option<&Desktop>) -> io::Result<Vec<Row>> {
    let contenders = Contender::ALL
        .into_iter()
        .filter(|contender| contender.inherits() || !options.inheriting);
    let mut entries: Vec<_> = contenders
        .map(|contender| (contender, None, Vec::new()))
        .collect();
    let style = ProgressStyle::with_template("  {bar:40} {eta} left").map_err(io::Error::other)?;
    let progress = ProgressBar::new(options.rounds.into())
        .with_style(style)
        .with_finish(ProgressFinish::AndClear);
    let batch = if desktop.is_some() { BATCH } else { 1 };
    for done in (0..options.rounds).step_by(batch as usize) {
        let rounds = batch.min(options.rounds - done);
        for (contender, kept, waits) in &mut entries {
            let mut rig = kept
                .take()
                .map_or_else(|| warm_rig(*contender, case, desktop), Ok)?;
            for _ in 0..rounds {
                waits.push(rig.round()?);
            }
            *kept = desktop.is_none().then_some(rig);
        }
        progress.inc(rounds.into());
    }
    let rows = entries.into_iter().map(|(contender, _, mut waits)| {
        waits.sort();
        let percentile = |percent: usize| waits[(waits.len() * percent).div_ceil(100) - 1];
        Row {
            contender,
            median: percentile(50),
            p95: percentile(95),
        }
    });
    Ok(rows.collect())
}

fn warm_rig(contender: Contender, case: Case, desktop: Option<&Desktop>) -> io::Result<Rig> {
    let mut rig = match desktop {
        Some(desktop) => Rig::on_desktop(desktop, contender, case)?,
        None => Rig::new(contender, case)?,
    };
    (0..WARM_UP).try_for_each(|_| rig.round().map(drop))?;
    Ok(rig)
}

fn print_table(rows: &[Row]) {
    let longest = rows.iter().map(|row| row.median).max().unwrap_or_default();
    println!("  {:26} {:>9} {:>9}", "", "median", "p95");
    for row in rows {
        println!(
            "  {:26} {:>6} µs {:>6} µs  {}",
            row.contender,
            row.median.as_micros(),
            row.p95.as_micros(),
            bar(row.median.div_duration_f64(longest)),
        );
    }
}

fn print_ratio(rows: &[Row]) {
    let median = |contender| Some(rows.iter().find(|row| row.contender == contender)?.median);
    if let (Some(ours), Some(kernel)) = (median(Contender::AsyncPi), median(Contender::PiPthreads))
    {
        let ratio = ours.div_duration_f64(kernel);
        println!("  async-pi's median is {ratio:.2} times that of pthreads with a PI mutex.");
    }
}

/// A bar of `fraction` of the full width, in eighths of a character so that the shortest shows.
fn bar(fraction: f64) -> String {
    const PARTS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let eighths = (fraction * BAR_WIDTH * 8.0).ceil() as usize;
    "█".repeat(eighths / 8) + PARTS[eighths % 8]
}
