//! The player's work and its pace, which are the same on every runtime.

use std::f32::consts::TAU;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use async_pi::Priority;

use crate::scheduling::burn;

/// The frames that the renderer makes at a time.
pub const BLOCK_FRAMES: usize = 256;
/// Mono samples, passed by value so that the callback has nothing to free.
pub type Block = [f32; BLOCK_FRAMES];

/// The blocks that the decoder makes in one burst: 53 ms of audio at 48 kHz.
pub const BURST_BLOCKS: usize = 10;
/// How far the decoder may be ahead of the renderer.
pub const DECODED_BLOCKS: usize = 5 * BURST_BLOCKS;
/// The display draws 60 times a second.
pub const DRAW_EVERY: Duration = Duration::from_micros(16_667);

// CPU time that stands in for a real mixer, painter and codec.
const MIX_WORK: Duration = Duration::from_micros(200);
const DRAW_WORK: Duration = Duration::from_millis(4);
const DECODE_WORK_PER_SECOND: Duration = Duration::from_millis(470);

/// A chord of A major played up and down, in hertz. Its long notes make a gap easy to hear.
const TUNE: [f32; 6] = [220.0, 277.18, 329.63, 440.0, 329.63, 277.18];
const NOTES_PER_SECOND: u64 = 2;
const VOLUME: f32 = 0.25;

/// Every sample that a player should play.
pub fn tune(sample_rate: u32) -> impl Iterator<Item = f32> {
    let mut decoder = Decoder::new(sample_rate);
    std::iter::repeat_with(move || VOLUME * decoder.next_sample())
}

/// Makes the tune, in bursts that outlast the sound card's buffer.
#[derive(Debug)]
pub struct Decoder {
    sample_rate: u32,
    frames: u64,
    /// Of the oscillator, in turns.
    phase: f32,
    usage: Arc<Usage>,
}

/// Counts a [`Decoder`]'s blocks, which all take the same CPU time, by the priority at which it made them.
#[derive(Debug, Default)]
pub struct Usage {
    all: AtomicU32,
    realtime: AtomicU32,
}

impl Usage {
    /// The share of its time that was real-time, from 0 to 1.
    pub fn realtime_share(&self) -> f64 {
        f64::from(self.realtime.load(Relaxed)) / f64::from(self.all.load(Relaxed).max(1))
    }
}

impl Decoder {
    /// A decoder at the start of the tune.
    pub fn new(sample_rate: u32) -> Self {
        Self {
            sample_rate,
            frames: 0,
            phase: 0.0,
            usage: Arc::default(),
        }
    }

    /// Its counts, which go on growing.
    pub fn usage(&self) -> Arc<Usage> {
        self.usage.clone()
    }

    /// One burst, with no await in it. It asks for its `priority` in the middle of each block.
    pub fn decode(&mut self, priority: impl Fn() -> Priority) -> [Block; BURST_BLOCKS] {
        let work = DECODE_WORK_PER_SECOND * BLOCK_FRAMES as u32 / self.sample_rate;
        std::array::from_fn(|_| {
            burn(work / 2);
            self.usage.all.fetch_add(1, Relaxed);
            self.usage
                .realtime
                .fetch_add(priority().is_realtime().into(), Relaxed);
            burn(work / 2);
            std::array::from_fn(|_| self.next_sample())
        })
    }

    fn next_sample(&mut self) -> f32 {
        let note_frames = u64::from(self.sample_rate) / NOTES_PER_SECOND;
        let pitch = TUNE[(self.frames / note_frames) as usize % TUNE.len()];
        let through_note = (self.frames % note_frames) as f32 / note_frames as f32;
        let swell = 0.7 - 0.3 * (TAU * through_note).cos();
        let sample = swell * (TAU * self.phase).sin();

        self.phase = (self.phase + pitch / self.sample_rate as f32).fract();
        self.frames += 1;
        sample
    }
}

/// What the renderer and the display both need. One task owns it, and answers their requests.
#[derive(Debug)]
pub struct Settings {
    sample_rate: u32,
    frames: u64,
    /// The highest sample since the display last drew.
    peak: f32,
}

/// What the owner of the [`Settings`] is asked.
#[derive(Clone, Copy, Debug)]
pub enum Request {
    /// A block with this peak is about to be mixed.
    Mix(f32),
    /// Draw the meter. This is the slow request that holds up the renderer.
    Draw,
}

/// The answer to any [`Request`].
#[derive(Clone, Copy, Debug)]
pub struct Meter {
    /// The factor to mix with.
    pub volume: f32,
    /// The recent peak, from 0 for silence to 1 for the tune at its loudest.
    pub level: f32,
    /// How much audio has been rendered.
    pub position: Duration,
}

impl Request {
    /// What the renderer asks before it mixes `block`.
    pub fn mix(block: &Block) -> Self {
        Self::Mix(
            block
                .iter()
                .fold(0.0, |peak, sample| sample.abs().max(peak)),
        )
    }
}

impl Settings {
    /// Those at the start of the tune.
    pub fn new(sample_rate: u32) -> Self {
        Self {
            sample_rate,
            frames: 0,
            peak: 0.0,
        }
    }

    /// Does what is asked.
    pub fn answer(&mut self, request: Request) -> Meter {
        let level = match request {
            Request::Mix(peak) => {
                self.frames += BLOCK_FRAMES as u64;
                self.peak = self.peak.max(peak);
                self.peak
            }
            Request::Draw => {
                burn(DRAW_WORK);
                std::mem::take(&mut self.peak)
            }
        };
        Meter {
            volume: VOLUME,
            level,
            position: Duration::from_secs(self.frames) / self.sample_rate,
        }
    }
}

/// Makes a decoded block ready to play.
pub fn mix(block: Block, volume: f32) -> Block {
    burn(MIX_WORK);
    block.map(|sample| volume * sample)
}

/// A steady beat. Both players use it, so their runtimes' intervals cannot make them differ.
pub fn beats(every: Duration) -> impl Iterator<Item = Instant> {
    std::iter::successors(Some(Instant::now()), move |&beat| Some(beat + every))
        .filter(|&beat| beat > Instant::now())
}
