//! The player on async-pi.

use std::io;
use std::sync::Arc;

use async_pi::sync::{AsyncPiMutex, Sender, channel};
use async_pi::time::sleep_until;
use async_pi::{Builder, Lane, Priority, Realtime, Runtime};

use super::media::{self, Block, DECODE_EVERY, DRAW_EVERY, Meter, Scene, beats};
use super::{Recording, SoundCard};

/// The priority of each task.
#[derive(Clone, Copy, Debug)]
pub struct Priorities {
    /// Fills the buffer, so only the callback may interrupt it.
    pub renderer: Priority,
    /// Has deadlines too, but far longer ones.
    pub decoder: Priority,
    /// May be late without anyone hearing it.
    pub display: Priority,
}

impl Priorities {
    /// Places the tasks just under an audio callback that runs at `callback`.
    pub fn under(callback: Priority) -> Self {
        // A real-time task must never outrank the callback, so under an ordinary one all are normal.
        let renderer = if callback.is_realtime() {
            callback.below()
        } else {
            Priority::normal(99)
        };
        Self {
            renderer,
            decoder: renderer.below(),
            display: Priority::MIN,
        }
    }
}

/// Plays `periods` periods on `card`, and calls `show` with each meter drawn.
pub fn play(
    card: &mut SoundCard,
    periods: usize,
    show: impl FnMut(Meter) + Send + 'static,
) -> io::Result<Recording> {
    let priorities = Priorities::under(card.callback_priority());
    // Normal tasks do not preempt one another, so without levels each needs a worker.
    let workers = if priorities.decoder.is_realtime() {
        1
    } else {
        3
    };
    // On a desktop, rtkit grants the levels of the lanes that are named here.
    let levels = [priorities.renderer, priorities.decoder];
    let lanes = levels
        .into_iter()
        .filter(|level| level.is_realtime())
        .map(|level| Lane::new(level).workers(1));
    let builder = Runtime::builder()
        .realtime(if priorities.renderer.is_realtime() {
            Realtime::Desktop
        } else {
            Realtime::Off
        })
        .workers(workers)
        .cpus([card.cpu()]);
    let runtime = lanes.fold(builder, Builder::lane).build()?;

    let format = card.format();
    let scene = Arc::new(AsyncPiMutex::named("scene", Scene::new(format.sample_rate)));
    let (buffer, mut rendered) = channel(format.queued_blocks());

    runtime.spawn(priorities.renderer, render(scene.clone(), buffer));
    runtime.spawn(priorities.decoder, decode());
    runtime.spawn(priorities.display, display(scene, show));

    // This closure runs in the audio callback. `try_recv` never allocates or waits for audio.
    card.play(periods, move || rendered.try_recv().ok())
}

async fn render(scene: Arc<AsyncPiMutex<Scene>>, buffer: Sender<Block>) {
    loop {
        // While this waits, the display runs at the renderer's priority, above the decoder.
        let block = scene.lock().await.render();
        // A full buffer paces the renderer: it goes on when the callback takes a block.
        if buffer.send(block).await.is_err() {
            return;
        }
    }
}

async fn decode() {
    for beat in beats(DECODE_EVERY) {
        sleep_until(beat).await;
        media::decode();
    }
}

async fn display(scene: Arc<AsyncPiMutex<Scene>>, mut show: impl FnMut(Meter)) {
    for beat in beats(DRAW_EVERY) {
        sleep_until(beat).await;
        let meter = scene.lock().await.draw();
        // The lock is free by now: a terminal can block, and no boost would hurry it.
        show(meter);
    }
}
