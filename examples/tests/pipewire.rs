//! The pipeline on a desktop: through cpal to a real PipeWire daemon, without rights, on a busy machine.
//!
//! `.ci/pipewire` starts the private daemons and runs it.

use std::env;

use async_pi::Priority;
use async_pi_examples::pipeline::media;
use async_pi_examples::pipeline::{SoundCard, on_tokio, player};
use async_pi_examples::scheduling;

const PERIODS: usize = 1500;

#[test]
fn without_rights_async_pi_plays_every_period_where_tokio_drops_many() {
    assert!(
        env::var_os("ASYNC_PI_PRIVATE_PIPEWIRE").is_some(),
        "run .ci/pipewire: this test must not play on your speakers"
    );
    let refusal = scheduling::refusal(Priority::realtime(1)).unwrap();
    assert!(refusal.is_some(), "the process has rights of its own");
    let mut card = SoundCard::cpal().unwrap();
    assert_eq!(card.callback_priority(), SoundCard::DESKTOP_PRIORITY);

    let (ours, theirs) = scheduling::under_load(|| {
        let ours = player::play(&mut card, PERIODS, |_| {});
        (ours, on_tokio::play(&mut card, PERIODS, |_| {}))
    });
    let (ours, theirs) = (ours.unwrap(), theirs.unwrap());
    for (name, recording) in [("async-pi", &ours), ("tokio", &theirs)] {
        let (missed, xruns, frames) = (
            recording.missed,
            recording.xruns,
            card.format().period_frames,
        );
        println!(
            "of {PERIODS} periods of {frames} frames, {name} missed {missed}; the card had {xruns} xruns"
        );
    }

    assert_eq!((ours.periods, ours.missed), (PERIODS, 0));
    let tune = media::tune(ours.sample_rate);
    let first_wrong = ours.samples.iter().zip(tune).position(|(a, b)| *a != b);
    assert_eq!(first_wrong, None, "the recording is not the tune");
    // This shows that the load does invert priorities, so that the 0 above means something.
    assert!(theirs.missed >= 10, "tokio missed only {}", theirs.missed);
}
