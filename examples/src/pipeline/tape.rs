//! Cuts a player's blocks into periods, and keeps what was played.

use std::io;
use std::path::Path;

use super::Format;
use super::media::{BLOCK_FRAMES, Block};

/// What a sound card played.
#[derive(Debug)]
pub struct Recording {
    /// Frames per second.
    pub sample_rate: u32,
    /// Every frame, gaps included.
    pub samples: Vec<f32>,
    /// The periods played.
    pub periods: usize,
    /// The periods for which the player had no audio, or too little.
    pub missed: usize,
    /// How often the sound card itself ran late, as when the whole machine stalls.
    pub xruns: usize,
    /// The share of the decoder's CPU time that was real-time, from 0 to 1.
    pub decoder_realtime: f64,
}

impl Recording {
    /// Writes the samples as a 16-bit mono WAV file.
    pub fn write_wav(&self, path: &Path) -> io::Result<()> {
        let spec = hound::WavSpec {
            channels: 1,
            sample_rate: self.sample_rate,
            bits_per_sample: 16,
            sample_format: hound::SampleFormat::Int,
        };
        let write = || {
            let mut wav = hound::WavWriter::create(path, spec)?;
            for sample in &self.samples {
                wav.write_sample((sample * f32::from(i16::MAX)) as i16)?;
            }
            wav.finalize()
        };
        write()
            .map_err(|error| io::Error::other(format!("cannot write {}: {error}", path.display())))
    }
}

/// One playback. It is made and dropped outside the callback, which only fills it.
pub(super) struct Tape {
    next_block: Box<dyn FnMut() -> Option<Block> + Send>,
    /// What is left of the last block, when periods and blocks differ in length.
    rest: std::array::IntoIter<f32, BLOCK_FRAMES>,
    frames: usize,
    pub(super) recording: Recording,
}

impl Tape {
    pub(super) fn new(
        format: Format,
        periods: usize,
        next_block: impl FnMut() -> Option<Block> + Send + 'static,
    ) -> Self {
        let frames = periods * format.period_frames;
        let mut rest = [0.0; BLOCK_FRAMES].into_iter();
        rest.by_ref().for_each(drop);
        Self {
            next_block: Box::new(next_block),
            rest,
            frames,
            recording: Recording {
                sample_rate: format.sample_rate,
                samples: Vec::with_capacity(frames),
                periods: 0,
                missed: 0,
                xruns: 0,
                decoder_realtime: 0.0,
            },
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.recording.samples.len() == self.frames
    }

    /// Writes the next period over the silence in `out`.
    pub(super) fn play_period(&mut self, out: &mut [f32]) {
        let complete = out
            .iter_mut()
            .try_for_each(|slot| self.next_sample().map(|sample| *slot = sample))
            .is_some();
        let recording = &mut self.recording;
        // Playback begins with the first whole period: until then the player is starting up.
        if complete || recording.periods > 0 {
            recording.periods += 1;
            recording.missed += usize::from(!complete);
            let room = self.frames - recording.samples.len();
            recording.samples.extend(out.iter().take(room));
        }
    }

    fn next_sample(&mut self) -> Option<f32> {
        if self.rest.len() == 0 {
            self.rest = (self.next_block)()?.into_iter();
        }
        self.rest.next()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Fills a tape from blocks that each hold one value, or are not there when asked for.
    fn record(period_frames: usize, periods: usize, blocks: Vec<Option<f32>>) -> Recording {
        let format = Format {
            sample_rate: 48_000,
            period_frames,
        };
        let mut blocks = blocks.into_iter();
        let mut tape = Tape::new(format, periods, move || {
            let block = blocks.next().expect("the tape asked for too many blocks");
            block.map(|value| [value; BLOCK_FRAMES])
        });
        while !tape.is_full() {
            tape.play_period(&mut vec![0.0; period_frames]);
        }
        tape.recording
    }

    #[test]
    fn a_gap_is_silent_and_counted_but_start_up_is_not() {
        let recording = record(BLOCK_FRAMES, 3, vec![None, Some(0.1), None, Some(0.2)]);
        assert_eq!((recording.periods, recording.missed), (3, 1));
        let expected = [0.1, 0.0, 0.2].map(|value| [value; BLOCK_FRAMES]);
        assert_eq!(recording.samples, expected.concat());
    }

    #[test]
    fn periods_of_another_length_lose_no_frame() {
        let recording = record(384, 2, vec![Some(0.1), Some(0.2), Some(0.3)]);
        assert_eq!(recording.missed, 0);
        let expected = [0.1, 0.2, 0.3].map(|value| [value; BLOCK_FRAMES]);
        assert_eq!(recording.samples, expected.concat());
    }
}
