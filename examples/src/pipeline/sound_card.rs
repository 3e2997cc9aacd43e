//! An audio callback that plays one tape after another, whatever drives it.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fmt, io, thread};

use async_pi::Priority;
use async_pi::sync::{Receiver, Sender, channel};

use super::media::{BLOCK_FRAMES, Block};
use super::tape::{Recording, Tape};
use crate::{rtkit, scheduling};

/// How far the renderer may be ahead of the callback.
const BUFFER_PERIODS: usize = 3;
/// How much longer than expected the callback may take before it counts as stopped.
const PATIENCE: Duration = Duration::from_secs(5);

/// The pace of a sound card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    /// Frames per second.
    pub sample_rate: u32,
    /// Frames per callback.
    pub period_frames: usize,
}

impl Format {
    /// The time between two callbacks.
    pub fn period(self) -> Duration {
        Duration::from_secs(self.period_frames as u64) / self.sample_rate
    }

    /// The channel capacity that makes a three-period buffer, together with the block that the
    /// renderer holds while it waits for room.
    pub fn queued_blocks(self) -> usize {
        let blocks = (BUFFER_PERIODS * self.period_frames).div_ceil(BLOCK_FRAMES);
        blocks.max(2) - 1
    }
}

/// A running audio output. It plays silence except during [`SoundCard::play`].
pub struct SoundCard {
    format: Format,
    cpu: usize,
    callback_priority: Priority,
    tapes: Sender<Tape>,
    played: Receiver<Tape>,
    xruns: Arc<AtomicUsize>,
    /// Calls the callback until it is dropped.
    _driver: Box<dyn Any>,
}

impl SoundCard {
    /// What a card asks for if no server places its callback: the level of a client's under `jackd -P70`.
    pub const CLOCK_PRIORITY: Priority = Priority::realtime(65);
    /// What it asks of rtkit if it has no right to that. It is below the 20 that PipeWire gets there.
    pub const DESKTOP_PRIORITY: Priority = Priority::realtime(15);

    /// Gives `start` the callback to drive and a counter for its xruns, and waits for the first call.
    pub(super) fn open<Driver: Any>(
        sample_rate: u32,
        start: impl FnOnce(Callback, Arc<AtomicUsize>) -> io::Result<Driver>,
    ) -> io::Result<Self> {
        let cpu = scheduling::last_cpu()?;
        let (report, mut first_call) = channel(1);
        let (tapes, to_play) = channel(1);
        let (hand_back, played) = channel(1);
        let xruns = Arc::<AtomicUsize>::default();
        let callback = Callback {
            cpu,
            is_placed: false,
            report,
            to_play,
            hand_back,
            tape: None,
        };
        let driver = start(callback, xruns.clone())?;
        let (callback_priority, period_frames) = hear_from_callback(&mut first_call, PATIENCE)??;
        Ok(Self {
            format: Format {
                sample_rate,
                period_frames,
            },
            cpu,
            callback_priority,
            tapes,
            played,
            xruns,
            _driver: Box::new(driver),
        })
    }

    /// The card's sample rate and period.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The CPU that the callback runs on, and that a player shares with it.
    pub fn cpu(&self) -> usize {
        self.cpu
    }

    /// The priority that the callback found itself at.
    pub fn callback_priority(&self) -> Priority {
        self.callback_priority
    }

    /// Plays `periods` periods. The callback calls `next_block`, which must not wait or allocate.
    pub fn play(
        &mut self,
        periods: usize,
        next_block: impl FnMut() -> Option<Block> + Send + 'static,
    ) -> io::Result<Recording> {
        let tape = Tape::new(self.format, periods, next_block);
        self.xruns.store(0, Relaxed);
        self.tapes.try_send(tape).map_err(|_| stopped())?;
        let length = self.format.period().mul_f64(periods as f64);
        let tape = hear_from_callback(&mut self.played, length * 2 + PATIENCE)?;
        Ok(Recording {
            xruns: self.xruns.load(Relaxed),
            ..tape.recording
        })
    }
}

impl fmt::Debug for SoundCard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SoundCard")
            .field("format", &self.format)
            .field("cpu", &self.cpu)
            .field("callback_priority", &self.callback_priority)
            .finish_non_exhaustive()
    }
}

/// The end of a [`SoundCard`] that lives on the audio thread.
pub(super) struct Callback {
    cpu: usize,
    is_placed: bool,
    /// For the priority and the period that the first call finds.
    report: Sender<io::Result<(Priority, usize)>>,
    to_play: Receiver<Tape>,
    hand_back: Sender<Tape>,
    tape: Option<Tape>,
}

impl Callback {
    /// Fills one period.
    ///
    /// Its sends fail only once the card is gone, and nobody is left to tell.
    pub(super) fn process(&mut self, out: &mut [f32]) {
        out.fill(0.0);
        if !std::mem::replace(&mut self.is_placed, true) {
            let found =
                scheduling::pin_to(self.cpu).map(|()| (Priority::of_current_thread(), out.len()));
            let _ = self.report.try_send(found);
        }
        if self.tape.is_none() {
            self.tape = self.to_play.try_recv().ok();
        }
        if let Some(tape) = &mut self.tape {
            tape.play_period(out);
        }
        if let Some(tape) = self.tape.take_if(|tape| tape.is_full()) {
            let _ = self.hand_back.try_send(tape);
        }
    }
}

/// Makes the calling thread fit for a callback. A refusal shows in the priority that the callback reports.
pub(super) fn raise_callback() {
    let _ = scheduling::set_priority(SoundCard::CLOCK_PRIORITY)
        .or_else(|_| rtkit::raise(SoundCard::DESKTOP_PRIORITY));
}

/// Looks now and then instead of blocking, since a driver that has died sends nothing.
fn hear_from_callback<T>(messages: &mut Receiver<T>, limit: Duration) -> io::Result<T> {
    let deadline = Instant::now() + limit;
    while Instant::now() < deadline {
        if let Ok(message) = messages.try_recv() {
            return Ok(message);
        }
        thread::sleep(Duration::from_millis(20));
    }
    Err(stopped())
}

fn stopped() -> io::Error {
    let message = "playback stalled: the sound card has stopped, or the player never started";
    io::Error::new(io::ErrorKind::TimedOut, message)
}
