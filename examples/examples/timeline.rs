//! Records a boost through a chain of two locks, and prints a snapshot from the middle of it.
//!
//! ```sh
//! cargo run --release --example timeline -- --trace boost.json --svg boost.svg
//! ```
//!
//! All on one CPU: the loader holds the samples, and the editor holds the scene and wants the samples.
//! Then a decoder takes the CPU for a long burst. When the audio task wants the scene, its priority
//! passes through the editor to the loader, and both finish ahead of the decoder.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use async_pi::diagnostics::Snapshot;
use async_pi::sync::AsyncPiMutex;
use async_pi::{Handle, JoinHandle, Lane, Priority, Realtime, Runtime, task, time};
use async_pi_examples::scheduling::{burn, last_cpu};
use clap::Parser;
use futures::channel::oneshot;

const AUDIO: Priority = Priority::realtime(80);
const DECODER: Priority = Priority::realtime(50);

static SCENE: AsyncPiMutex<()> = AsyncPiMutex::named("scene", ());
static SAMPLES: AsyncPiMutex<()> = AsyncPiMutex::named("samples", ());

/// Records a priority boost through a chain of two locks.
#[derive(Parser)]
struct Arguments {
    /// Write the recording as Chrome trace JSON, for Perfetto.
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Write the recording as an SVG picture.
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

fn main() -> ExitCode {
    let outcome = run(&Arguments::parse()).inspect_err(|error| eprintln!("error: {error}"));
    outcome.map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run(arguments: &Arguments) -> io::Result<()> {
    let runtime = Runtime::builder()
        .cpus([last_cpu()?])
        .lane(Lane::new(AUDIO))
        .lane(Lane::new(DECODER))
        .realtime(Realtime::Desktop)
        .flight_recorder(1000)
        .build()?;
    print!(
        "In the middle of the boost:\n\n{}",
        runtime.block_on(play())?
    );
    if !runtime.realtime_status().is_granted() {
        println!("\n{}", runtime.realtime_status());
    }

    let trace = runtime.trace().expect("the recorder is on");
    save(arguments.trace.as_deref(), |file| {
        trace.write_chrome_json(file)
    })?;
    save(arguments.svg.as_deref(), |file| trace.write_svg(file))?;
    if arguments.trace.is_none() && arguments.svg.is_none() {
        println!("\nPass --svg FILE or --trace FILE to see the whole recording.");
    }
    Ok(())
}

async fn play() -> io::Result<Snapshot> {
    let ms = Duration::from_millis;
    let (locked, has_locked) = oneshot::channel();
    let (go, may_go) = oneshot::channel();
    let loader = spawn("loader", Priority::normal(1), async move {
        let _samples = SAMPLES.lock().await;
        _ = (locked.send(()), may_go.await);
        // It computes without an await until the boost comes, and then has a little more to do.
        while task::priority() < AUDIO {
            burn(ms(1) / 20);
        }
        let snapshot = Handle::current().snapshot();
        burn(ms(6));
        snapshot
    });
    _ = has_locked.await;

    let (locked, has_locked) = oneshot::channel();
    let editor = spawn("editor", Priority::normal(5), async move {
        let _scene = SCENE.lock().await;
        _ = locked.send(());
        let _samples = SAMPLES.lock().await;
        burn(ms(6));
    });
    _ = has_locked.await;

    let start = Instant::now();
    let decoder = spawn("decoder", DECODER, async move {
        time::sleep_until(start + ms(3)).await;
        burn(ms(7));
    });
    let audio = spawn("audio", AUDIO, async move {
        time::sleep_until(start + ms(6)).await;
        let _scene = SCENE.lock().await;
        burn(ms(2));
    });
    _ = go.send(());

    audio.await?;
    decoder.await?;
    editor.await?;
    Ok(loader.await?)
}

#[track_caller]
fn spawn<T: Send + 'static>(
    name: &str,
    priority: Priority,
    future: impl Future<Output = T> + Send + 'static,
) -> JoinHandle<T> {
    task::Builder::new()
        .name(name)
        .priority(priority)
        .spawn(future)
}

fn save(path: Option<&Path>, write: impl FnOnce(File) -> io::Result<()>) -> io::Result<()> {
    let Some(path) = path else { return Ok(()) };
    let explain = |error: io::Error| {
        io::Error::new(
            error.kind(),
            format!("cannot write {}: {error}", path.display()),
        )
    };
    File::create(path).and_then(write).map_err(explain)?;
    println!("Wrote {}", path.display());
    Ok(())
}
