//! Runs a test in a process of its own, for what is process-wide: limits, rights, loggers and counts.
//!
//! The child is this test binary, told to run the calling test alone. So a test makes one such call,
//! and what it does outside that call happens in both processes.

use std::io::{self, Read};
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use crate::order::PATIENCE;
use crate::realtime;

const CHILD: &str = "ASYNC_PI_TEST_CHILD";
/// Names the program that runs this binary, if the kernel cannot.
const EMULATOR: &str = "ASYNC_PI_TEST_EMULATOR";
/// Longer than the child's own patience, since its message says more.
const USUAL_LIMIT: Duration = PATIENCE.saturating_mul(2);
const NO_BUS: &str = "unix:path=/nonexistent";

/// How a child ended.
#[derive(Debug)]
pub struct Ending {
    /// Its exit code or signal.
    pub status: ExitStatus,
    /// All that it printed.
    pub output: String,
}

impl Ending {
    #[track_caller]
    fn assert_passed(self) {
        // The harness also succeeds when the name matches no test.
        let passed = self.status.success() && self.output.contains(" 1 passed");
        assert!(
            passed,
            "the child failed ({}):\n{}",
            self.status, self.output
        );
    }
}

/// Runs `body` in a child, and fails the test unless it returns.
#[track_caller]
pub fn run(body: impl FnOnce()) {
    run_within(USUAL_LIMIT, body);
}

/// Like [`run`], for a body that takes long even when nothing is wrong.
#[track_caller]
pub fn run_within(limit: Duration, body: impl FnOnce()) {
    match is_child() {
        true => body(),
        false => await_child(&[], limit).assert_passed(),
    }
}

/// Like [`run`], during a [`realtime::turn`].
#[track_caller]
pub fn run_realtime(body: impl FnOnce()) {
    if let Some(ending) = observe_realtime(body) {
        ending.assert_passed();
    }
}

/// Runs `body` in a child during a [`realtime::turn`]. Gives `None` in that child, and for a skip.
pub fn observe_realtime(body: impl FnOnce()) -> Option<Ending> {
    if is_child() {
        body();
        return None;
    }
    realtime::turn().map(|_turn| await_child(&[], USUAL_LIMIT))
}

/// Whether an emulator runs this binary.
pub fn is_emulated() -> bool {
    env::var_os(EMULATOR).is_some()
}

pub(crate) fn is_child() -> bool {
    env::var_os(CHILD).is_some()
}

/// Runs the calling test in a child, which the command `launcher` starts, and fails unless it passes.
#[track_caller]
pub(crate) fn pass_under(launcher: &[&str]) {
    await_child(launcher, 3 * USUAL_LIMIT).assert_passed();
}

/// The child can reach no D-Bus that `launcher` does not set up.
fn await_child(launcher: &[&str], limit: Duration) -> Ending {
    let test = thread::current();
    let test = test
        .name()
        .expect("the harness names a thread for its test");
    let (mut reader, writer) = io::pipe().expect("a pipe opens");
    let binary = env::current_exe().expect("the test binary is there");
    let launcher = launcher.iter().map(Into::into);
    let mut words = launcher.chain(env::var_os(EMULATOR)).chain([binary.into()]);
    let mut child = Command::new(words.next().expect("the binary is one"))
        .args(words)
        .args(["--exact", test, "--nocapture", "--include-ignored"])
        .env(CHILD, "1")
        .env("DBUS_SYSTEM_BUS_ADDRESS", NO_BUS)
        .env("DBUS_SESSION_BUS_ADDRESS", NO_BUS)
        .stdin(Stdio::null())
        .stdout(writer.try_clone().expect("a descriptor is free"))
        .stderr(writer)
        .spawn()
        .expect("the test binary starts");
    let output = thread::spawn(move || {
        let mut output = String::new();
        reader.read_to_string(&mut output).map(|_| output)
    });

    let deadline = Instant::now() + limit;
    let mut hangs = false;
    while !hangs && !output.is_finished() {
        thread::sleep(Duration::from_millis(5));
        hangs = Instant::now() > deadline;
    }
    if hangs {
        child.kill().expect("the child is ours to end");
    }
    let status = child.wait().expect("the child is ours to wait for");
    let output = output.join().unwrap().expect("the child prints text");
    assert!(!hangs, "the child hangs:\n{output}");
    Ending { status, output }
}
