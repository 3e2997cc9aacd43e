//! Reads and sets a thread's scheduling in the kernel, without going through async-pi.

use std::time::Duration;
use std::{fs, io};

/// A thread's id in the kernel.
pub type Tid = libc::pid_t;

/// The calling thread's id.
pub fn tid() -> Tid {
    // SAFETY: the call takes no argument.
    unsafe { libc::gettid() }
}

/// Field `number` of a thread's `stat` file, counted as in proc(5), from the third on.
pub fn stat_field(tid: Tid, number: usize) -> String {
    let stat = fs::read_to_string(format!("/proc/self/task/{tid}/stat")).expect("the thread lives");
    let (_, after_name) = stat.rsplit_once(") ").expect("the name is in brackets");
    after_name
        .split(' ')
        .nth(number - 3)
        .expect("the field exists")
        .to_owned()
}

/// The real-time level at which the kernel runs a thread now, inherited or its own; 0 if it is ordinary.
pub fn level(tid: Tid) -> u8 {
    let priority: i32 = stat_field(tid, 18)
        .parse()
        .expect("the priority is a number");
    (-1 - priority).max(0) as u8
}

/// The [`level`] of the calling thread.
pub fn own_level() -> u8 {
    level(tid())
}

/// Whether a thread is blocked.
pub fn is_asleep(tid: Tid) -> bool {
    stat_field(tid, 3) == "S"
}

/// Gives the calling thread a policy, such as `libc::SCHED_RR`, and a level.
pub fn set_policy(policy: libc::c_int, level: u8) -> io::Result<()> {
    let parameters = libc::sched_param {
        sched_priority: level.into(),
    };
    // SAFETY: `parameters` is valid for the call.
    match unsafe { libc::sched_setscheduler(0, policy, &parameters) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Makes the calling thread `SCHED_FIFO` at `level`, or ordinary for 0.
pub fn set_level(level: u8) {
    let policy = if level == 0 {
        libc::SCHED_OTHER
    } else {
        libc::SCHED_FIFO
    };
    set_policy(policy, level).expect("the test has real-time rights");
}

/// The CPUs on which a thread may run.
pub fn cpus(tid: Tid) -> Vec<usize> {
    // SAFETY: all zeroes is an empty set, which is valid for the write, and the indices are within it.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        assert_eq!(libc::sched_getaffinity(tid, size_of_val(&set), &mut set), 0);
        (0..libc::CPU_SETSIZE as usize)
            .filter(|&cpu| libc::CPU_ISSET(cpu, &set))
            .collect()
    }
}

/// Confines the calling thread to one CPU.
pub fn pin_to(cpu: usize) {
    // SAFETY: all zeroes is an empty set, and `CPU_SET` checks the index.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        libc::CPU_SET(cpu, &mut set);
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&set), &set), 0);
    }
}

/// How much CPU time the calling thread has used.
pub fn cpu_time() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is valid for the write.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Keeps the CPU until `done`, or until the calling thread has used `budget` of it. Returns `done`.
pub fn spin_until(budget: Duration, mut done: impl FnMut() -> bool) -> bool {
    let end = cpu_time() + budget;
    loop {
        if done() {
            return true;
        }
        if cpu_time() >= end {
            return false;
        }
    }
}
