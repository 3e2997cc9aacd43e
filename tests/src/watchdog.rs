//! Turns a test that hangs into one that fails.

use std::cell::OnceCell;
use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::{process, thread};

use crate::order::PATIENCE;

thread_local! {
    /// Dropped when the test's thread exits, which calls the watchdog off.
    static LEASH: OnceCell<Sender<()>> = const { OnceCell::new() };
}

/// Aborts the process unless the calling test ends in good time. Further calls change nothing.
///
/// Call it after [`turn`](crate::realtime::turn), whose wait has no bound.
pub fn arm() {
    LEASH.with(|leash| {
        leash.get_or_init(|| {
            let test = thread::current().name().unwrap_or("a test").to_owned();
            let (leash, ended) = mpsc::channel();
            thread::spawn(move || {
                if ended.recv_timeout(4 * PATIENCE) == Err(RecvTimeoutError::Timeout) {
                    let _ = writeln!(io::stderr(), "{test} hangs");
                    process::abort();
                }
            });
            leash
        });
    });
}
