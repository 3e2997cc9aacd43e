//! The comparison: the player on one tokio runtime for each SCHED_FIFO level.
//!
//! Its tasks have the same priorities and do the same work. The kernel preempts them correctly,
//! but cannot see that the renderer waits for the display.

use std::io;
use std::sync::Arc;

use tokio::sync::{Mutex, mpsc};
use tokio::time::sleep_until;

use super::media::{self, DECODE_EVERY, DRAW_EVERY, Meter, Scene, beats};
use super::player::Priorities;
use super::{Recording, SoundCard};
use crate::tokio_level;

/// Does what [`player::play`](super::player::play) does, on tokio.
pub fn play(
    card: &mut SoundCard,
    periods: usize,
    mut show: impl FnMut(Meter) + Send + 'static,
) -> io::Result<Recording> {
    let priorities = Priorities::under(card.callback_priority());
    let renderer = tokio_level::runtime(priorities.renderer, card.cpu())?;
    let decoder = tokio_level::runtime(priorities.decoder, card.cpu())?;
    let display = tokio_level::runtime(priorities.display, card.cpu())?;

    let scene = Arc::new(Mutex::new(Scene::new(card.format().sample_rate)));
    let (buffer, mut rendered) = mpsc::channel(card.format().queued_blocks());

    renderer.spawn({
        let scene = scene.clone();
        async move {
            loop {
                let block = scene.lock().await.render();
                if buffer.send(block).await.is_err() {
                    return;
                }
            }
        }
    });
    decoder.spawn(async {
        for beat in beats(DECODE_EVERY) {
            sleep_until(beat.into()).await;
            media::decode();
        }
    });
    display.spawn(async move {
        for beat in beats(DRAW_EVERY) {
            sleep_until(beat.into()).await;
            let meter = scene.lock().await.draw();
            show(meter);
        }
    });

    card.play(periods, move || rendered.try_recv().ok())
}
