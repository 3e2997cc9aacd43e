//! A JACK client as the sound card.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use jack::contrib::ClosureProcessHandler;
use jack::{AudioOut, Client, ClientOptions, ClientStatus, Control, PortFlags, PortSpec};

use super::sound_card::SoundCard;

const HOW_TO_START: &str = "no JACK server is running. Start one, for instance:

    jackd -R -P70 -d alsa -r48000 -p256     # on a sound card
    jackd -R -P70 -d dummy -r48000 -p256    # without one

If yours has a name, put it in JACK_DEFAULT_SERVER.";

impl SoundCard {
    /// Joins the running JACK server as `name`, with a port `out` that feeds its first two outputs.
    pub fn jack(name: &str) -> io::Result<Self> {
        let (client, _) = Client::new(name, ClientOptions::NO_START_SERVER).map_err(explain)?;
        let spec = AudioOut::default();
        let speakers = client.ports(
            None,
            Some(spec.jack_port_type()),
            PortFlags::IS_INPUT | PortFlags::IS_PHYSICAL,
        );
        let mut port = client.register_port("out", spec).map_err(explain)?;
        let port_name = port.name().map_err(explain)?;

        Self::open(client.sample_rate(), |mut callback, xruns| {
            let process = ClosureProcessHandler::new(move |_, scope| {
                callback.process(port.as_mut_slice(scope));
                Control::Continue
            });
            let active = client
                .activate_async(XrunCounter(xruns), process)
                .map_err(explain)?;
            for speaker in speakers.iter().take(2) {
                let client = active.as_client();
                client
                    .connect_ports_by_name(&port_name, speaker)
                    .map_err(explain)?;
            }
            Ok(active)
        })
    }
}

struct XrunCounter(Arc<AtomicUsize>);

impl jack::NotificationHandler for XrunCounter {
    fn xrun(&mut self, _: &Client) -> Control {
        self.0.fetch_add(1, Relaxed);
        Control::Continue
    }
}

fn explain(error: jack::Error) -> io::Error {
    match error {
        jack::Error::ClientError(status) if status.contains(ClientStatus::SERVER_FAILED) => {
            io::Error::new(io::ErrorKind::NotConnected, HOW_TO_START)
        }
        jack::Error::LibraryError(cause) => io::Error::other(format!(
            "cannot load libjack ({cause}). Install JACK: on Debian, the package jackd2."
        )),
        other => io::Error::other(format!("JACK: {other}")),
    }
}
