//! What a runtime costs while nothing happens. Both figures are of the whole process.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, future, io, mem, thread};

use anyhow::{Context, Result};
use async_pi::Priority;

use super::group::Group;
use super::latch::Latch;
use super::{echo, timers};
use crate::runtimes::{Runtime, Sockets};

/// Time for the workers to park after their last task.
const SETTLE: Duration = Duration::from_millis(200);

/// The growth of resident memory, in bytes per task, when `tasks` have each been polled once and
/// wait for ever. It includes their join handles.
pub fn bytes_per_task<R: Runtime>(runtime: &R, tasks: usize) -> Result<f64> {
    let polled = Latch::new(tasks);
    let before = resident_bytes()?;
    let _handles = Group::spawn_from_outside(runtime, tasks, || {
        let polled = Arc::clone(&polled);
        async move {
            polled.arrive();
            future::pending().await
        }
    });
    runtime.block_on(polled.wait());
    Ok((resident_bytes()? - before) / tasks as f64)
}

/// How often the runtime's threads are switched out within `window`. It has used timers and
/// sockets before, and a normal and a real-time task sleep until a distant deadline.
pub fn wake_ups<R: Sockets>(runtime: &R, window: Duration) -> Result<f64> {
    timers::set_and_fire(runtime, 100)?;
    echo::round_trips(runtime, 1)?;
    let distant = Instant::now() + Duration::from_secs(3600);
    let _sleepers = [Priority::normal(1), Priority::realtime(80)].map(|priority| {
        runtime.spawn_from_outside(priority, async move { R::sleep_until(distant).await })
    });
    thread::sleep(SETTLE);

    let before = switches_of_other_threads()?;
    thread::sleep(window);
    Ok((switches_of_other_threads()? - before) as f64)
}

fn resident_bytes() -> Result<f64> {
    // Unlike `statm`, this file is exact: the kernel walks the page tables for it.
    memory_figure("smaps_rollup", "Rss:")
}

/// The bytes that a line of one of this process's files in procfs gives.
pub(super) fn memory_figure(file: &str, label: &str) -> Result<f64> {
    let text = fs::read_to_string(format!("/proc/self/{file}"))?;
    let kibibytes = (text.lines())
        .find_map(|line| line.strip_prefix(label)?.trim().strip_suffix(" kB"))
        .with_context(|| format!("/proc/self/{file} has no line {label}"))?;
    Ok(kibibytes.parse::<f64>()? * 1024.0)
}

fn switches_of_other_threads() -> io::Result<libc::c_long> {
    loop {
        let own = switches(libc::RUSAGE_THREAD)?;
        let all = switches(libc::RUSAGE_SELF)?;
        // A preemption between the two readings would count as another thread's.
        if switches(libc::RUSAGE_THREAD)? == own {
            return Ok(all - own);
        }
    }
}

fn switches(who: libc::c_int) -> io::Result<libc::c_long> {
    // SAFETY: `rusage` holds only integers, for which zero is valid.
    let mut usage: libc::rusage = unsafe { mem::zeroed() };
    // SAFETY: the pointer is to a live `rusage`.
    if unsafe { libc::getrusage(who, &mut usage) } != 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(usage.ru_nvcsw + usage.ru_nivcsw)
}
