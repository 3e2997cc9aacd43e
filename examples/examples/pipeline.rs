//! Plays a tune on async-pi and then on tokio, and counts the periods that had no audio.
//!
//! ```sh
//! cargo run --release --example pipeline -- --out target/pipeline
//! cargo run --release --example pipeline --features jack
//! cargo run --release --example pipeline --features cpal
//! ```
//!
//! This file is the command line. The player itself is in `src/pipeline/player.rs`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;
use std::{fs, io};

use async_pi_examples::pipeline::media::Meter;
use async_pi_examples::pipeline::player::Priorities;
use async_pi_examples::pipeline::{Recording, SoundCard, on_tokio, player};
use async_pi_examples::scheduling;
use clap::{Parser, ValueEnum};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const METER_WIDTH: f32 = 20.0;

type Show = Box<dyn FnMut(Meter) + Send>;
type Play = fn(&mut SoundCard, usize, Show) -> io::Result<Recording>;

/// Each player's name, its WAV file, and how to run it.
const PLAYERS: [(&str, &str, Play); 2] = [
    ("async-pi", "async-pi.wav", player::play),
    ("tokio, a runtime per level", "tokio.wav", on_tokio::play),
];

/// Runs a small media player on async-pi and on tokio, and counts the gaps in its audio.
#[derive(Parser)]
struct Options {
    /// Where to play. `jack` and `cpal` need the feature of that name
    #[arg(long, value_enum, default_value_t = Card::DEFAULT)]
    card: Card,
    /// Periods to play on each runtime
    #[arg(long, default_value_t = 1500, value_parser = clap::value_parser!(u32).range(1..=200_000))]
    periods: u32,
    /// Keep every CPU busy with two ordinary threads meanwhile
    #[arg(long)]
    load: bool,
    /// Write what was played to async-pi.wav and tokio.wav in this directory
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Card {
    /// A thread that keeps the pace and makes no sound
    Clock,
    /// The running JACK server
    Jack,
    /// The default output, which on most desktops is PipeWire
    Cpal,
}

impl Card {
    /// The one that the example was built for.
    const DEFAULT: Self = match (cfg!(feature = "jack"), cfg!(feature = "cpal")) {
        (true, _) => Self::Jack,
        (_, true) => Self::Cpal,
        _ => Self::Clock,
    };

    /// Gives what to call it too.
    fn open(self) -> io::Result<(&'static str, SoundCard)> {
        match self {
            Self::Clock => Ok(("A silent clock thread", SoundCard::clock()?)),
            #[cfg(feature = "jack")]
            Self::Jack => Ok(("JACK", SoundCard::jack("async-pi-pipeline")?)),
            #[cfg(not(feature = "jack"))]
            Self::Jack => Err(io::Error::other("to play on JACK, add --features jack")),
            #[cfg(feature = "cpal")]
            Self::Cpal => Ok(("The default output", SoundCard::cpal()?)),
            #[cfg(not(feature = "cpal"))]
            Self::Cpal => Err(io::Error::other(
                "to play through cpal, add --features cpal",
            )),
        }
    }
}

fn main() -> ExitCode {
    if let Err(error) = run(&Options::parse()) {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run(options: &Options) -> io::Result<()> {
    if let Some(dir) = &options.out {
        fs::create_dir_all(dir).map_err(|error| {
            io::Error::other(format!("cannot create {}: {error}", dir.display()))
        })?;
    }
    let (driver, mut card) = options.card.open()?;
    introduce(driver, &card)?;

    let length = card.format().period() * options.periods;
    println!("\nPeriods without audio, in {length:.1?} of playing");
    for (name, file, play) in PLAYERS {
        let mut play = || play(&mut card, options.periods as usize, meter(name, length)?);
        let recording = if options.load {
            scheduling::under_load(play)
        } else {
            play()
        }?;
        print!(
            "  {name:26} {:>4} of {}, with the decoder real-time for {:.0}% of its work",
            recording.missed,
            recording.periods,
            100.0 * recording.decoder_realtime
        );
        if recording.xruns > 0 {
            print!("  (xruns of the card itself: {})", recording.xruns);
        }
        println!();
        if let Some(dir) = &options.out {
            recording.write_wav(&dir.join(file))?;
        }
    }
    match &options.out {
        Some(dir) => {
            let [ours, theirs] = PLAYERS.map(|(_, file, _)| dir.join(file));
            println!("\nListen to {} and {}.", ours.display(), theirs.display());
        }
        None => println!("\nTo keep both as WAV files, pass --out DIR."),
    }
    Ok(())
}

fn introduce(driver: &str, card: &SoundCard) -> io::Result<()> {
    let (format, callback) = (card.format(), card.callback_priority());
    let tasks = Priorities::under(callback);
    println!(
        "{driver} takes {} frames at {} Hz. All of this shares CPU {}:",
        format.period_frames,
        format.sample_rate,
        card.cpu()
    );
    let decoder = format!(
        "works in long bursts, at {} while it is behind (on tokio, always)",
        tasks.refill
    );
    for (name, priority, part) in [
        ("callback", callback, "empties a three-period buffer"),
        (
            "renderer",
            tasks.renderer,
            "asks the settings, and mixes to refill it",
        ),
        ("decoder", tasks.rest, &decoder),
        (
            "settings",
            tasks.rest,
            "answers the renderer, and draws a meter",
        ),
        ("display", tasks.rest, "asks for the meter"),
    ] {
        println!("  {name:9} {:12} {part}", priority.to_string());
    }
    if !callback.is_realtime() {
        let reason = scheduling::refusal(SoundCard::CLOCK_PRIORITY)?.unwrap_or_else(|| {
            "The callback is not real-time. Start jackd with -R, or PipeWire.".into()
        });
        println!(
            "\n{reason}\nEverything runs on ordinary threads, so either player may have gaps."
        );
    }
    Ok(())
}

/// A line on the terminal that shows the level and the progress, and clears itself when dropped.
fn meter(name: &'static str, length: Duration) -> io::Result<Show> {
    let style = ProgressStyle::with_template("  {prefix:26} [{msg:20}] {percent:>3}%")
        .map_err(io::Error::other)?;
    let line = ProgressBar::new(length.as_millis() as u64)
        .with_style(style)
        .with_prefix(name)
        .with_finish(ProgressFinish::AndClear);
    Ok(Box::new(move |meter| {
        line.set_message("█".repeat((meter.level * METER_WIDTH) as usize));
        line.set_position(meter.position.as_millis() as u64);
    }))
}
