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

/// Waits for the turn. Without real-time rights it says that the test is skipped, and returns `None`.
///
/// # Panics
///
/// Instead of skipping, if the environment variable `CI` is set.
pub fn turn() -> Option<Turn> {
    let probe = thread::spawn(|| kernel::set_policy(libc::SCHED_FIFO, 99));
    if let Err(error) = probe.join().expect("the probe does not panic") {
        let test = thread::current().name().unwrap_or("a test").to_owned();
        assert!(
            env::var_os("CI").is_none(),
            "{test} needs SCHED_FIFO, and may not be skipped in CI: {error}"
        );
        // Unlike `eprintln!`, this is not captured.
        writeln!(
            io::stderr(),
            "skipped {test}: it needs SCHED_FIFO ({error})"
        )
        .ok()?;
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
