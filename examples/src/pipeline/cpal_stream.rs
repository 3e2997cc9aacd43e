//! The desktop's default output as the sound card, through cpal. That is PipeWire's, or else ALSA's.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{BufferSize, ErrorKind, HostId, StreamConfig};

use super::sound_card::{SoundCard, raise_callback};

const CHANNELS: usize = 2;
const SAMPLE_RATE: u32 = 48_000;
const WANTED_PERIOD: u32 = 256;
/// Longer periods are played in parts.
const LONGEST_PERIOD: usize = 8_192;

impl SoundCard {
    /// Opens the default output for 48 kHz, with periods as near to 256 frames as it allows.
    pub fn cpal() -> io::Result<Self> {
        let host = cpal::default_host();
        // The callback's thread is cpal's, and begins as an ordinary one. Behind ALSA's plug-ins it can spin,
        // for which the kernel would kill a real-time thread's process.
        let mut is_to_be_raised = host.id() == HostId::PipeWire;
        let device = host.default_output_device();
        let device = device.ok_or_else(|| explain(ErrorKind::DeviceNotAvailable.into()))?;
        let config = StreamConfig {
            channels: CHANNELS as _,
            sample_rate: SAMPLE_RATE,
            buffer_size: BufferSize::Fixed(WANTED_PERIOD),
        };
        Self::open(SAMPLE_RATE, |mut callback, xruns| {
            let mut mono = vec![0.0; LONGEST_PERIOD];
            let process = move |out: &mut [f32], _: &_| {
                if std::mem::take(&mut is_to_be_raised) {
                    raise_callback();
                }
                for period in out.chunks_mut(LONGEST_PERIOD * CHANNELS) {
                    let mono = &mut mono[..period.len() / CHANNELS];
                    callback.process(mono);
                    for (frame, &sample) in period.chunks_mut(CHANNELS).zip(&*mono) {
                        frame.fill(sample);
                    }
                }
            };
            let report = move |error: cpal::Error| match error.kind() {
                ErrorKind::Xrun => _ = xruns.fetch_add(1, Relaxed),
                _ => eprintln!("cpal: {error}"),
            };
            let stream = device
                .build_output_stream(config, process, report, None)
                .map_err(explain)?;
            stream.play().map_err(explain)?;
            Ok(stream)
        })
    }
}

fn explain(error: cpal::Error) -> io::Error {
    io::Error::other(format!(
        "cannot play on the default output: {error}\nStart PipeWire, or pass --card clock to play in silence."
    ))
}
