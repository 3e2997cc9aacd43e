//! The player's work and its pace, which are the same on every runtime.

use std::f32::consts::TAU;
use std::time::{Duration, Instant};

use crate::scheduling::burn;

/// The frames that the renderer makes at a time.
pub const BLOCK_FRAMES: usize = 256;
/// Mono samples, passed by value so that the callback has nothing to free.
pub type Block = [f32; BLOCK_FRAMES];

/// The display draws 60 times a second.
pub const DRAW_EVERY: Duration = Duration::from_micros(16_667);
/// Not a multiple of [`DRAW_EVERY`], so that bursts meet the display at every point of its work.
pub const DECODE_EVERY: Duration = Duration::from_millis(53);

// CPU time that stands in for a real mixer, painter and video decoder.
const MIX_WORK: Duration = Duration::from_micros(200);
const DRAW_WORK: Duration = Duration::from_millis(4);
const DECODE_WORK: Duration = Duration::from_millis(25);

/// A chord of A major played up and down, in hertz. Its long notes make a gap easy to hear.
const TUNE: [f32; 6] = [220.0, 277.18, 329.63, 440.0, 329.63, 277.18];
const NOTES_PER_SECOND: u64 = 2;
const VOLUME: f32 = 0.25;

/// What the renderer and the display share.
#[derive(Debug)]
pub struct Scene {
    sample_rate: u32,
    frames_rendered: u64,
    /// Of the oscillator, in turns.
    phase: f32,
    /// The highest sample since the display last drew.
    peak: f32,
}

/// What the display shows.
#[derive(Clone, Copy, Debug)]
pub struct Meter {
    /// The recent peak, from 0 for silence to 1 for the tune at its loudest.
    pub level: f32,
    /// How much audio has been rendered.
    pub position: Duration,
}

impl Scene {
    /// A scene at the start of the tune.
    pub fn new(sample_rate: u32) -> Self {
        Self {
            sample_rate,
            frames_rendered: 0,
            phase: 0.0,
            peak: 0.0,
        }
    }

    /// Renders the next block of the tune.
    pub fn render(&mut self) -> Block {
        burn(MIX_WORK);
        std::array::from_fn(|_| self.next_sample())
    }

    /// Draws the level meter. This is the slow critical section that holds up the renderer.
    pub fn draw(&mut self) -> Meter {
        burn(DRAW_WORK);
        Meter {
            level: std::mem::take(&mut self.peak) / VOLUME,
            position: Duration::from_secs(self.frames_rendered) / self.sample_rate,
        }
    }

    fn next_sample(&mut self) -> f32 {
        let note_frames = u64::from(self.sample_rate) / NOTES_PER_SECOND;
        let pitch = TUNE[(self.frames_rendered / note_frames) as usize % TUNE.len()];
        let through_note = (self.frames_rendered % note_frames) as f32 / note_frames as f32;
        let swell = 0.7 - 0.3 * (TAU * through_note).cos();
        let sample = VOLUME * swell * (TAU * self.phase).sin();

        self.phase = (self.phase + pitch / self.sample_rate as f32).fract();
        self.frames_rendered += 1;
        self.peak = self.peak.max(sample.abs());
        sample
    }
}

/// One burst of the decoder, with no await in it.
pub fn decode() {
    burn(DECODE_WORK);
}

/// A steady beat. Both players use it, so their runtimes' intervals cannot make them differ.
pub fn beats(every: Duration) -> impl Iterator<Item = Instant> {
    std::iter::successors(Some(Instant::now()), move |&beat| Some(beat + every))
        .filter(|&beat| beat > Instant::now())
}
