//! Turns a workload that hangs into an error that names it.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{process, thread};

/// Far more than any turn needs, even in a debug build.
const PATIENCE: Duration = Duration::from_secs(60);

/// Ends the process when a turn takes too long. Its thread sleeps while a turn is measured.
pub(super) struct Watchdog(mpsc::Sender<String>);

impl Watchdog {
    pub(super) fn start() -> Self {
        let (sender, turns) = mpsc::channel();
        thread::spawn(move || {
            let mut current = String::from("the start");
            loop {
                match turns.recv_timeout(PATIENCE) {
                    Ok(next) => current = next,
                    Err(RecvTimeoutError::Disconnected) => return,
                    Err(RecvTimeoutError::Timeout) => {
                        eprintln!("Error: {current} has not finished after {PATIENCE:?}");
                        process::exit(1);
                    }
                }
            }
        });
        Self(sender)
    }

    /// Starts the clock again, for the turn that `label` names.
    pub(super) fn watch(&self, label: &str) {
        let sent = self.0.send(label.to_owned());
        sent.expect("the thread runs until this sender is dropped");
    }
}
