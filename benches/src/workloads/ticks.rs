//! How late a 1 kHz timer fires while the normal workers are overloaded.
//!
//! Deadlines are absolute. A tick's figure is its lateness, in nanoseconds.

use std::time::{Duration, Instant};
use std::{io, mem, panic, ptr, thread};

use anyhow::{Context, Result, ensure};
use async_pi::Priority;
use async_pi_examples::scheduling;

use super::load::overloaded;
use super::sleepers::cpu_time;
use crate::runtimes::{AsyncPi, Runtime};

/// The priority of the real-time side of a workload.
pub const LEVEL: Priority = Priority::realtime(80);
const PERIOD: Duration = Duration::from_millis(1);
const EARLY: &str = "wrong result: a timer fired early";

/// The ticks of a task at [`LEVEL`].
pub fn in_task(runtime: &AsyncPi, ticks: usize) -> Result<Vec<f64>> {
    overloaded(runtime, || tick(runtime, ticks))
}

/// The percentage of a CPU that the process takes for that task, with no load.
pub fn cpu_share(runtime: &AsyncPi, ticks: usize) -> Result<Vec<f64>> {
    let (start, before) = (Instant::now(), cpu_time());
    tick(runtime, ticks)?;
    Ok(vec![
        100.0 * (cpu_time() - before).div_duration_f64(start.elapsed()),
    ])
}

fn tick(runtime: &AsyncPi, ticks: usize) -> Result<Vec<f64>> {
    let ticker = async move {
        let mut delays = Vec::with_capacity(ticks);
        let mut due = Instant::now();
        for _ in 0..ticks {
            due += PERIOD;
            async_pi::time::sleep_until(due).await;
            let delay = Instant::now().checked_duration_since(due);
            delays.push(delay.context(EARLY)?.as_nanos() as f64);
        }
        Ok(delays)
    };
    runtime.block_on(runtime.spawn_from_outside(LEVEL, ticker))?
}

/// The ticks of a bare thread at [`LEVEL`]. The runtime only provides the same load.
pub fn on_thread(runtime: &AsyncPi, ticks: usize) -> Result<Vec<f64>> {
    let ticker = move || {
        scheduling::set_priority(LEVEL)?;
        let mut delays = Vec::with_capacity(ticks);
        let mut due = monotonic_now();
        for _ in 0..ticks {
            due += PERIOD;
            sleep_until(due)?;
            let delay = monotonic_now().checked_sub(due);
            delays.push(delay.context(EARLY)?.as_nanos() as f64);
        }
        Ok(delays)
    };
    overloaded(runtime, || {
        let delays = thread::spawn(ticker).join();
        delays.unwrap_or_else(|payload| panic::resume_unwind(payload))
    })
}

/// The clock of `Instant`, in a form that the kernel takes as a deadline.
fn monotonic_now() -> Duration {
    let mut now = timespec(Duration::ZERO);
    // SAFETY: `now` is writable. With this clock, the call cannot fail.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut now) };
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

fn sleep_until(due: Duration) -> Result<()> {
    let (clock, due) = (libc::CLOCK_MONOTONIC, timespec(due));
    // SAFETY: `due` outlives the call, and an absolute sleep writes no remainder.
    let code = unsafe { libc::clock_nanosleep(clock, libc::TIMER_ABSTIME, &due, ptr::null_mut()) };
    ensure!(code == 0, io::Error::from_raw_os_error(code));
    Ok(())
}

fn timespec(time: Duration) -> libc::timespec {
    // SAFETY: it holds only integers, with private padding on some targets.
    let mut timespec: libc::timespec = unsafe { mem::zeroed() };
    timespec.tv_sec = time.as_secs() as _;
    timespec.tv_nsec = time.subsec_nanos() as _;
    timespec
}
