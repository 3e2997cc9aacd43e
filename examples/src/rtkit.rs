//! Real-time levels without rights, for the threads that are not async-pi's: a sound card's, and tokio's.

use std::io;
use std::time::Duration;

use async_pi::Priority;
use dbus::blocking::Connection;
use dbus::blocking::stdintf::org_freedesktop_dbus::Properties;

use crate::scheduling;

const SERVICE: &str = "org.freedesktop.RealtimeKit1";
const PATH: &str = "/org/freedesktop/RealtimeKit1";

/// Runs the calling thread at the real-time `priority`, if rtkit allows that.
pub(crate) fn raise(priority: Priority) -> io::Result<()> {
    let refused = |error| io::Error::other(format!("rtkit does not grant {priority}: {error}"));
    let bus = Connection::new_system().map_err(refused)?;
    let rtkit = bus.with_proxy(SERVICE, PATH, Duration::from_secs(2));
    limit_run_time(rtkit.get(SERVICE, "RTTimeUSecMax").map_err(refused)?)?;
    // SAFETY: the call has no preconditions.
    let thread = unsafe { libc::gettid() } as u64;
    let level = u32::from(scheduling::fifo_level(priority));
    rtkit
        .method_call(SERVICE, "MakeThreadRealtime", (thread, level))
        .map_err(refused)
}

/// Has the kernel end a real-time thread that runs for longer than this without a pause, as rtkit demands.
fn limit_run_time(microseconds: i64) -> io::Result<()> {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: `limit` outlives both calls.
    let outcome = unsafe {
        libc::getrlimit(libc::RLIMIT_RTTIME, &mut limit);
        limit.rlim_max = limit.rlim_max.min(microseconds as _);
        limit.rlim_cur = limit.rlim_cur.min(limit.rlim_max);
        libc::setrlimit(libc::RLIMIT_RTTIME, &limit)
    };
    match outcome {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
