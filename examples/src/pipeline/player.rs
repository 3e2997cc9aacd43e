//! The player on async-pi.

use std::io;

use async_pi::sync::call::{self, Callee, Caller};
use async_pi::sync::mpsc::{self, Receiver, Sender};
use async_pi::time::sleep_until;
use async_pi::{Builder, Lane, Priority, Realtime, Runtime, task};

use super::media::{
    self, BURST_BLOCKS, Block, DECODED_BLOCKS, DRAW_EVERY, Decoder, Meter, Request, Settings, beats,
};
use super::{Recording, SoundCard};

/// The priority of each task.
#[derive(Clone, Copy, Debug)]
pub struct Priorities {
    /// Fills the buffer, so only the callback may interrupt it.
    pub renderer: Priority,
    /// What the decoder is lent while it is behind. Its deadlines are far longer.
    pub refill: Priority,
    /// The decoder's own, and that of the settings and the display.
    pub rest: Priority,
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
            refill: renderer.below(),
            rest: Priority::MIN,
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
    let workers = if priorities.refill.is_realtime() {
        1
    } else {
        3
    };
    // On a desktop, rtkit grants the levels of the lanes that are named here.
    let levels = [priorities.renderer, priorities.refill];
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
    let decoder = Decoder::new(format.sample_rate);
    let usage = decoder.usage();
    let (output, decoded) = mpsc::channel(DECODED_BLOCKS);
    let (buffer, mut rendered) = mpsc::channel(format.queued_blocks());
    let (settings, requests) = call::channel(2);

    // The low mark outlasts a burst, with all that may interrupt it. The high one is a burst above it.
    decoded.boost_between(
        3 * BURST_BLOCKS / 2,
        5 * BURST_BLOCKS / 2,
        priorities.refill,
    );
    runtime.spawn(priorities.rest, decode(decoder, output));
    let actor = runtime.spawn(
        priorities.rest,
        serve(Settings::new(format.sample_rate), requests),
    );
    settings.set_callee(actor.id());
    runtime.spawn(
        priorities.renderer,
        render(decoded, settings.clone(), buffer),
    );
    runtime.spawn(priorities.rest, display(settings, show));

    // This closure runs in the audio callback. `try_recv` never allocates or waits for audio.
    let recording = card.play(periods, move || rendered.try_recv().ok())?;
    Ok(Recording {
        decoder_realtime: usage.realtime_share(),
        ..recording
    })
}

async fn decode(mut decoder: Decoder, output: Sender<Block>) {
    // From here on this task inherits whenever `output` runs low, even in the middle of a burst.
    output.adopt();
    loop {
        for block in decoder.decode(task::priority) {
            if output.send(block).await.is_err() {
                return;
            }
        }
        // Normal tasks do not preempt one another, and the display has waited long enough.
        task::yield_now().await;
    }
}

async fn render(
    mut decoded: Receiver<Block>,
    settings: Caller<Request, Meter>,
    buffer: Sender<Block>,
) {
    while let Some(block) = decoded.recv().await {
        // While this waits, the actor runs at the renderer's priority, also to finish a drawing.
        let Ok(meter) = settings.call(Request::mix(&block)).await else {
            return;
        };
        // A full buffer paces the renderer: it goes on when the callback takes a block.
        if buffer.send(media::mix(block, meter.volume)).await.is_err() {
            return;
        }
    }
}

async fn serve(mut settings: Settings, mut requests: Callee<Request, Meter>) {
    while let Some((request, reply)) = requests.recv().await {
        let _ = reply.send(settings.answer(request));
    }
}

async fn display(settings: Caller<Request, Meter>, mut show: impl FnMut(Meter)) {
    for beat in beats(DRAW_EVERY) {
        sleep_until(beat).await;
        let Ok(meter) = settings.call(Request::Draw).await else {
            return;
        };
        // Not the actor's job: a terminal can block, and no boost would hurry it.
        show(meter);
    }
}
