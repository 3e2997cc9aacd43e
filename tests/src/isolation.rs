//! Gives a test a process to itself, so that it can count threads or fork.

use std::process::{Command, Stdio};
use std::{env, thread};

const MARK: &str = "ASYNC_PI_ISOLATED_TEST";

/// Runs the calling test again, alone in a new process, and `body` there only.
#[track_caller]
pub fn isolated(body: impl FnOnce()) {
    if env::var_os(MARK).is_some() {
        return body();
    }
    let test = thread::current();
    let child = Command::new(env::current_exe().expect("the test binary has a path"))
        .args([
            "--exact",
            test.name().expect("a test's thread has its name"),
        ])
        .env(MARK, "1")
        .stderr(Stdio::inherit())
        .output()
        .expect("the test binary starts");
    let report = String::from_utf8_lossy(&child.stdout);
    assert!(report.contains("ok. 1 passed"), "{}{report}", child.status);
}
