//! The comparison: the player on one tokio runtime for each SCHED_FIFO level.
//!
//! Its tasks do the same work. Nothing can raise its decoder when the buffer is low, so that is always
//! real-time. The kernel preempts the tasks correctly, but cannot see that the renderer waits for the settings.

use std::io;

use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep_until;

use super::media::{self, DECODED_BLOCKS, DRAW_EVERY, Decoder, Meter, Request, Settings, beats};
use super::player::Priorities;
use super::{Recording, SoundCard};
use crate::tokio_level;

type Caller = mpsc::Sender<(Request, oneshot::Sender<Meter>)>;

/// Does what [`player::play`](super::player::play) does, on tokio.
pub fn play(
    card: &mut SoundCard,
    periods: usize,
    mut show: impl FnMut(Meter) + Send + 'static,
) -> io::Result<Recording> {
    let priorities = Priorities::under(card.callback_priority());
    let renderer = tokio_level::runtime(priorities.renderer, card.cpu())?;
    let refill = tokio_level::runtime(priorities.refill, card.cpu())?;
    let normal = tokio_level::runtime(priorities.rest, card.cpu())?;

    let format = card.format();
    let (mut decoder, mut state) = (
        Decoder::new(format.sample_rate),
        Settings::new(format.sample_rate),
    );
    let usage = decoder.usage();
    let (output, mut decoded) = mpsc::channel(DECODED_BLOCKS);
    let (buffer, mut rendered) = mpsc::channel(format.queued_blocks());
    let (settings, mut requests): (Caller, _) = mpsc::channel(2);

    normal.spawn(async move {
        while let Some((request, reply)) = requests.recv().await {
            let _ = reply.send(state.answer(request));
        }
    });
    refill.spawn(async move {
        loop {
            for block in decoder.decode(|| priorities.refill) {
                if output.send(block).await.is_err() {
                    return;
                }
            }
        }
    });
    let for_renderer = settings.clone();
    renderer.spawn(async move {
        while let Some(block) = decoded.recv().await
            && let Some(meter) = call(&for_renderer, Request::mix(&block)).await
            && buffer.send(media::mix(block, meter.volume)).await.is_ok()
        {}
    });
    normal.spawn(async move {
        for beat in beats(DRAW_EVERY) {
            sleep_until(beat.into()).await;
            call(&settings, Request::Draw).await.map(&mut show);
        }
    });

    let recording = card.play(periods, move || rendered.try_recv().ok())?;
    Ok(Recording {
        decoder_realtime: usage.realtime_share(),
        ..recording
    })
}

async fn call(settings: &Caller, request: Request) -> Option<Meter> {
    let (reply, answer) = oneshot::channel();
    settings.send((request, reply)).await.ok()?;
    answer.await.ok()
}
