//! Lets tests that need `SCHED_FIFO` run one at a time, or say that they were skipped.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::{env, io, thread};

use crate::kernel;

/// The machine's real-time levels, kept from other tests in any process until this is dropped.
#[derive(Debug)]
pub struct Turn {
    _lock: File,
}

/// Says that the test is skipped, because it needs `what`. It panics instead if `CI` is set.
pub(crate) fn skip(what: &str) {
    let test = thread::current().name().unwrap_or("a test").to_owned();
    assert!(
        env::var_os("CI").is_none(),
        "{test} needs {what}, and may not be skipped in CI"
    );
    // Unlike `eprintln!`, this is not captured.
    let _ = writeln!(io::stderr(), "skipped {test}: it needs {what}");
}

/// Waits for the turn. Without real-time rights it says that the test is skipped, and returns `None`.
///
/// # Panics
///
/// Instead of skipping, if the environment variable `CI` is set.
pub fn turn() -> Option<Turn> {
    let probe = thread::spawn(|| kernel::set_policy(libc::SCHED_FIFO, 99));
    if let Err(error) = probe.join().expect("the probe does not panic") {
        skip(&format!("SCHED_FIFO ({error})"));
        return None;
    }
    let path = env::temp_dir().join("async-pi-realtime.lock");
    let lock = File::open(&path)
        .or_else(|_| File::create(&path))
        .expect("the lock file opens");
    // SAFETY: the call takes no pointer.
    assert_eq!(unsafe { libc::flock(lock.as_raw_fd(), libc::LOCK_EX) }, 0);
    Some(Turn { _lock: lock })
}
