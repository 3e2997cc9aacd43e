//! Puts the calling thread on a CPU and a level, and gives it work to do there.

use std::sync::Arc;
use std::time::Duration;
use std::{fs, io, thread};

use async_pi::{Lane, Priority, Runtime};

/// Runs the calling thread at `priority`: SCHED_FIFO if it is real-time, else SCHED_OTHER.
pub fn set_priority(priority: Priority) -> io::Result<()> {
    let policy = if priority.is_realtime() {
        libc::SCHED_FIFO
    } else {
        libc::SCHED_OTHER
    };
    let mut param = blank_sched_param();
    param.sched_priority = fifo_level(priority).into();
    // SAFETY: the calling thread is alive, and `param` outlives the call.
    match unsafe { libc::pthread_setschedparam(libc::pthread_self(), policy, &param) } {
        0 => Ok(()),
        code => Err(explain(
            io::Error::from_raw_os_error(code),
            &format!("cannot run at {priority}"),
        )),
    }
}

/// The kernel's level for a thread at `priority`, which is 0 for all normal priorities.
pub fn fifo_level(priority: Priority) -> u8 {
    if priority.is_realtime() {
        priority.level()
    } else {
        0
    }
}

/// The level at which the kernel runs the calling thread, inherited or its own.
pub fn current_level() -> u8 {
    let stat = fs::read_to_string("/proc/thread-self/stat").unwrap_or_default();
    // Field 18 counts down from -2 for level 1. The second is the name, which may hold anything.
    let priority = stat
        .rsplit_once(") ")
        .and_then(|(_, rest)| rest.split(' ').nth(15));
    priority
        .and_then(|field| field.parse().ok())
        .map_or(0, |priority: i16| (-1 - priority).max(0) as u8)
}

/// Why this process has no right of its own to `priority` and how to allow it, or `None` if it may.
pub fn refusal(priority: Priority) -> io::Result<Option<String>> {
    let probe = Runtime::builder()
        .workers(1)
        .lane(Lane::new(priority).workers(1))
        .build()?;
    let status = probe.realtime_status();
    Ok((!status.is_granted()).then(|| status.to_string()))
}

/// Confines the calling thread to `cpu`.
pub fn pin_to(cpu: usize) -> io::Result<()> {
    let mut set = empty_cpu_set();
    if cpu < libc::CPU_SETSIZE as usize {
        // SAFETY: `cpu` is within the set. Any other leaves it empty, which the kernel rejects.
        unsafe { libc::CPU_SET(cpu, &mut set) };
    }
    // SAFETY: `set` is as large as the size passed.
    if unsafe { libc::sched_setaffinity(0, size_of_val(&set), &set) } != 0 {
        let error = io::Error::last_os_error();
        return Err(explain(error, &format!("cannot run on CPU {cpu}")));
    }
    Ok(())
}

/// The highest CPU that the calling thread may use. The lowest tends to take the interrupts.
pub fn last_cpu() -> io::Result<usize> {
    let mut set = empty_cpu_set();
    // SAFETY: `set` is as large as the size passed.
    if unsafe { libc::sched_getaffinity(0, size_of_val(&set), &mut set) } != 0 {
        return Err(io::Error::last_os_error());
    }
    (0..libc::CPU_SETSIZE as usize)
        // SAFETY: `cpu` is within the set.
        .rfind(|&cpu| unsafe { libc::CPU_ISSET(cpu, &set) })
        .ok_or_else(|| io::Error::other("this thread has no usable CPU"))
}

/// The CPU that the calling thread is on.
pub fn current_cpu() -> usize {
    // SAFETY: the call has no preconditions.
    unsafe { libc::sched_getcpu() as usize }
}

/// Computes until the calling thread has used `work` of CPU time.
///
/// Time spent preempted does not count, so the work is the same however it is scheduled.
pub fn burn(work: Duration) {
    let end = cpu_time() + work;
    while cpu_time() < end {}
}

/// Runs `body` while two ordinary threads for each CPU compute.
pub fn under_load<R>(body: impl FnOnce() -> R) -> R {
    let cpus = thread::available_parallelism().map_or(1, usize::from);
    let running = Arc::new(());
    for _ in 0..2 * cpus {
        let running = Arc::downgrade(&running);
        thread::spawn(move || {
            while running.strong_count() != 0 {
                burn(Duration::from_millis(1));
            }
        });
    }
    body()
}

fn cpu_time() -> Duration {
    // SAFETY: a `timespec` is plain integers, and the call only writes to it.
    let time = unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time);
        time
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

fn blank_sched_param() -> libc::sched_param {
    // SAFETY: plain integers, of which musl has more than glibc.
    unsafe { std::mem::zeroed() }
}

fn empty_cpu_set() -> libc::cpu_set_t {
    // SAFETY: a CPU set is a bit mask, and all zeros is the empty one.
    unsafe { std::mem::zeroed() }
}

fn explain(error: io::Error, what: &str) -> io::Error {
    io::Error::new(error.kind(), format!("{what}: {error}"))
}
