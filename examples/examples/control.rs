//! Runs a 1 kHz control loop with an axum server until Ctrl-C, and prints how late the loop was. The
//! same source runs beside it on tokio.
//!
//! ```sh
//! cargo run --release --example control -- --clients 16
//! curl -X PUT --json 180 http://127.0.0.1:PORT/oven/setpoint
//! ```
//!
//! This file is the command line. The program itself is in `src/control/program.rs`.

use std::io;
use std::process::ExitCode;
use std::time::Duration;

use async_pi::signal::unix::{SignalKind, signal};
use async_pi::{Lane, Realtime, Runtime, time};
use async_pi_examples::control::client::Load;
use async_pi_examples::control::oven::PERIOD;
use async_pi_examples::control::{LOOP_PRIORITY, on_async_pi, on_tokio};
use clap::Parser;
use hdrhistogram::Histogram;

/// Runs a control loop and its HTTP server on async-pi and on tokio, and compares the loop's lateness.
#[derive(Parser)]
struct Options {
    /// The loopback port of the server on async-pi [default: any free one]
    #[arg(long)]
    port: Option<u16>,
    /// HTTP clients that keep each server busy
    #[arg(long, default_value_t = 0)]
    clients: u16,
    /// Stop after this long, if Ctrl-C has not come
    #[arg(long)]
    seconds: Option<u64>,
}

fn main() -> ExitCode {
    if let Err(error) = run(&Options::parse()) {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run(options: &Options) -> io::Result<()> {
    let runtime = Runtime::builder()
        .realtime(Realtime::Desktop)
        .lane(Lane::new(LOOP_PRIORITY).workers(1))
        .build()?;
    println!("{}\n", runtime.realtime_status());
    let handle = runtime.handle().clone();
    // From here on, Ctrl-C no longer kills the process.
    let mut ctrl_c = handle.block_on(async { signal(SignalKind::interrupt()) })?;

    let port = options.port.unwrap_or(0);
    let ours = on_async_pi::Controller::start(runtime.into(), port).map_err(|error| {
        io::Error::new(
            error.kind(),
            format!("cannot serve on port {port}: {error}"),
        )
    })?;
    let theirs = on_tokio::Controller::start(tokio::runtime::Runtime::new()?, 0)?;
    println!("async-pi serves http://{}/oven", ours.address());
    println!("tokio serves    http://{}/oven", theirs.address());
    println!("PUT a number to /oven/setpoint to heat it. Ctrl-C stops.");
    let our_load = Load::start(ours.address(), options.clients)?;
    let their_load = Load::start(theirs.address(), options.clients)?;

    let limit = options.seconds.map_or(Duration::MAX, Duration::from_secs);
    let _ = handle.block_on(time::timeout(limit, ctrl_c.recv()));

    let (our_requests, their_requests) = (our_load.stop()?, their_load.stop()?);
    let (ours, theirs) = (ours.stop()?, theirs.stop()?);
    println!("\nHow late the loop had its lock, in µs");
    println!(
        "{:10}{:>9}{:>9}{:>9}{:>9}{:>15}{:>10}",
        "", "steps", "median", "99%", "worst", "over a period", "requests"
    );
    print_row("async-pi", &ours, our_requests);
    print_row("tokio", &theirs, their_requests);
    println!("Tokio's timers are rounded up to a millisecond, and its loop has no priority.");
    Ok(())
}

fn print_row(name: &str, lateness: &Histogram<u64>, requests: u64) {
    println!(
        "{name:10}{:>9}{:>9}{:>9}{:>9}{:>15}{requests:>10}",
        lateness.len(),
        lateness.value_at_quantile(0.5),
        lateness.value_at_quantile(0.99),
        lateness.max(),
        lateness.count_between(PERIOD.as_micros() as u64 + 1, lateness.high()),
    );
}
