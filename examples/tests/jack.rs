//! The pipeline as a client of a real JACK server.
//!
//! It needs real-time rights, and a private server named in `JACK_DEFAULT_SERVER`:
//!
//! ```sh
//! export JACK_DEFAULT_SERVER=test$$ JACK_NO_AUDIO_RESERVATION=1
//! jackd -n "$JACK_DEFAULT_SERVER" -R -P70 -d dummy -r48000 -p256 &
//! jack_wait --wait --timeout 10
//! cargo test -p async-pi-examples --features jack --test jack
//! ```

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use async_pi_examples::pipeline::media;
use async_pi_examples::pipeline::{SoundCard, on_tokio, player};
use async_pi_examples::scheduling::under_load;
use async_pi_tests::realtime;
use jack::contrib::ClosureProcessHandler;
use jack::{AudioIn, Client, ClientOptions, Control};

const PERIODS: usize = 1500;

#[test]
fn async_pi_plays_every_period_where_tokio_drops_many() {
    assert!(
        std::env::var_os("JACK_DEFAULT_SERVER").is_some(),
        "name a private server in JACK_DEFAULT_SERVER: this test must not play on your speakers"
    );
    let Some(_turn) = realtime::turn() else {
        return;
    };
    let mut card = SoundCard::jack("player").unwrap();
    assert!(
        card.callback_priority().is_realtime(),
        "the callback is not real-time: start jackd with -R, as a user with the right to"
    );
    let (_listener, heard) = listen_to("player:out");

    let ours = under_load(|| player::play(&mut card, PERIODS, |_| {})).unwrap();
    let heard = heard.load(Relaxed);
    assert_eq!((ours.periods, ours.missed), (PERIODS, 0));
    let tune = media::tune(ours.sample_rate);
    let first_wrong = ours.samples.iter().zip(tune).position(|(a, b)| *a != b);
    assert_eq!(first_wrong, None, "the recording is not the tune");
    // The load leaves the decoder too little, so it needs boosts. They end when it has caught up.
    let share = ours.decoder_realtime;
    assert!(
        0.0 < share && share < 1.0,
        "the decoder's real-time share is {share}"
    );
    // The server skips the listener in a cycle that overruns, so it may hear a little less.
    assert!(heard > PERIODS * 9 / 10, "the port carried {heard} periods");

    // This shows that the load does invert priorities, so that the 0 above means something.
    let theirs = under_load(|| on_tokio::play(&mut card, PERIODS, |_| {})).unwrap();
    assert!(theirs.missed >= 10, "tokio missed only {}", theirs.missed);
    println!("of {PERIODS} periods, tokio missed {}", theirs.missed);
}

/// Starts a second client, which counts the periods in which `source` was not silent.
fn listen_to(source: &str) -> (impl Sized, Arc<AtomicUsize>) {
    let (client, _) = Client::new("listener", ClientOptions::NO_START_SERVER).unwrap();
    let port = client.register_port("in", AudioIn::default()).unwrap();
    let sink = port.name().unwrap();
    let heard = Arc::<AtomicUsize>::default();
    let process = ClosureProcessHandler::new({
        let heard = heard.clone();
        move |_, scope| {
            let has_audio = port.as_slice(scope).iter().any(|&sample| sample != 0.0);
            heard.fetch_add(has_audio.into(), Relaxed);
            Control::Continue
        }
    });
    let active = client.activate_async((), process).unwrap();
    let client = active.as_client();
    client.connect_ports_by_name(source, &sink).unwrap();
    (active, heard)
}
