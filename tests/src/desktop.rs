//! Runs a test as a desktop user: without rights, beside an rtkit daemon of its own. See `.ci/with-rtkit`.

use std::path::Path;
use std::process::{self, Command};
use std::{env, fs};

use async_pi::{Builder, Lane, Priority, Realtime, Runtime};

use crate::{kernel, own_process, realtime, tasks};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../.ci/with-rtkit");
const DAEMON: &str = "/usr/libexec/rtkit-daemon";
const PORTAL: &str = "/usr/libexec/xdg-desktop-portal";

/// Runs `body` in a child under the script, which gets `options`. It takes a [`realtime::turn`], and is skipped
/// likewise without root or the daemons.
#[track_caller]
pub fn run(options: &[&str], body: impl FnOnce()) {
    if own_process::is_child() {
        return body();
    }
    let daemon = if options.contains(&"--portal") {
        PORTAL
    } else {
        DAEMON
    };
    // SAFETY: the call takes no argument.
    if unsafe { libc::geteuid() } != 0 || !Path::new(daemon).exists() {
        return realtime::skip(&format!("root and {daemon}"));
    }
    if let Some(_turn) = realtime::turn() {
        own_process::pass_under(&[&["bash", SCRIPT], options].concat());
    }
}

/// A runtime with one normal worker and lanes at `levels`, which asks rtkit.
pub fn builder(levels: &[u8]) -> Builder {
    assert!(own_process::is_child(), "this would use the machine's bus");
    let lanes = levels
        .iter()
        .map(|&level| Lane::new(Priority::realtime(level)));
    let builder = Runtime::builder().workers(1).realtime(Realtime::Desktop);
    lanes.fold(builder, Builder::lane)
}

/// Builds that.
pub fn runtime(levels: &[u8]) -> Runtime {
    tasks::build(builder(levels))
}

/// The kernel level that the status gives for the real-time level `wanted`, or 0.
pub fn granted(runtime: &Runtime, wanted: u8) -> u8 {
    let status = runtime.realtime_status();
    let lane = status
        .lanes()
        .iter()
        .find(|lane| lane.wanted.level() == wanted);
    lane.expect("it has been asked for")
        .granted
        .map_or(0, Priority::level)
}

fn call_rtkit(method: &str, arguments: &[String]) {
    let bus = env::var("DBUS_SYSTEM_BUS_ADDRESS").expect("the script names its bus");
    let output = Command::new("dbus-send")
        .args([&format!("--bus={bus}"), "--print-reply"])
        .args([
            "--dest=org.freedesktop.RealtimeKit1",
            "/org/freedesktop/RealtimeKit1",
        ])
        .arg(format!("org.freedesktop.RealtimeKit1.{method}"))
        .args(arguments)
        .output()
        .expect("dbus-send starts");
    assert!(output.status.success(), "{output:?}");
}

/// Has rtkit raise the calling thread, as an audio library would. A runtime has to have set `RLIMIT_RTTIME`.
pub fn raise_caller(level: u8) {
    let ids = [process::id(), kernel::tid() as u32].map(|id| format!("uint64:{id}"));
    let arguments = [&ids[..], &[format!("uint32:{level}")]].concat();
    call_rtkit("MakeThreadRealtimeWithPID", &arguments);
}

/// Has rtkit demote every thread that it has raised.
pub fn demote_all() {
    call_rtkit("ResetKnown", &[]);
}

/// How many threads of this process have a real-time policy.
pub fn raised_threads() -> usize {
    let threads = fs::read_dir("/proc/self/task").expect("procfs is there");
    let tids = threads.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    // SAFETY: the call takes no pointer.
    let policy = |tid| unsafe { libc::sched_getscheduler(tid) } & !libc::SCHED_RESET_ON_FORK;
    tids.filter(|&tid| policy(tid) == libc::SCHED_RR).count()
}
