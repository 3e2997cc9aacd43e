//! A thread that plays the sound card, so that nothing needs installing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;
use std::{io, thread};

use async_pi::Priority;

use super::sound_card::{Callback, Format, SoundCard};
use crate::scheduling;

const FORMAT: Format = Format {
    sample_rate: 48_000,
    period_frames: 256,
};

impl SoundCard {
    /// What the clock thread asks for: the level of a client's callback under `jackd -P70`.
    pub const CLOCK_PRIORITY: Priority = Priority::realtime(65);

    /// Opens a card that takes 256 frames at 48 kHz by the system's clock, and makes no sound.
    ///
    /// Its callback runs on an ordinary thread if [`Self::CLOCK_PRIORITY`] is refused.
    pub fn clock() -> io::Result<Self> {
        Self::open(FORMAT, |callback, xruns| {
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
    // A refusal shows in the priority that the callback reports.
    let _ = scheduling::set_priority(SoundCard::CLOCK_PRIORITY);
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
