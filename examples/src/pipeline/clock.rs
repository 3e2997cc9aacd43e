//! A thread that plays the sound card, so that nothing needs installing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;
use std::{io, thread};

use super::sound_card::{Callback, Format, SoundCard, raise_callback};

const FORMAT: Format = Format {
    sample_rate: 48_000,
    period_frames: 256,
};

impl SoundCard {
    /// Opens a card that takes 256 frames at 48 kHz by the system's clock, and makes no sound.
    ///
    /// Its callback runs on an ordinary thread if neither its own rights nor rtkit give it a level.
    pub fn clock() -> io::Result<Self> {
        Self::open(FORMAT.sample_rate, |callback, xruns| {
            let stop = Arc::<AtomicBool>::default();
            let clock = Clock { stop: stop.clone() };
            thread::Builder::new()
                .name("sound-card".into())
                .spawn(move || tick(callback, &xruns, &stop))?;
            Ok(clock)
        })
    }
}

/// Stops the thread when dropped.
struct Clock {
    stop: Arc<AtomicBool>,
}

impl Drop for Clock {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
    }
}

fn tick(mut callback: Callback, xruns: &AtomicUsize, stop: &AtomicBool) {
    raise_callback();
    let mut out = [0.0; FORMAT.period_frames];
    let mut due = Instant::now();
    while !stop.load(Relaxed) {
        callback.process(&mut out);
        due += FORMAT.period();
        let now = Instant::now();
        if now > due {
            // Like a real card after an xrun, start afresh instead of catching up in a rush.
            xruns.fetch_add(1, Relaxed);
            due = now + FORMAT.period();
        }
        thread::sleep(due - now);
    }
}
