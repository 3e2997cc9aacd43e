//! A thread's id, name and timer slack in the kernel.

use std::ffi::CStr;
use std::io;
use std::os::unix::thread::JoinHandleExt;
use std::thread::JoinHandle;
use std::time::Instant;

use async_pi_kernel::sys::sched::{set_timer_slack, timer_slack};
use async_pi_kernel::{Thread, Tid, clock};

/// The kernel's id of a thread that has not exited.
///
/// A new thread may not get the CPU before its creator has raised it, so it cannot be asked. The id is
/// in that of its CPU clock, whose encoding is kernel ABI: `~tid << 3`, and three bits of type.
pub fn tid_of<T>(thread: &JoinHandle<T>) -> io::Result<Tid> {
    let mut clock = 0;
    // SAFETY: the handle keeps the pthread joinable, and `clock` is valid for the one write.
    match unsafe { libc::pthread_getcpuclockid(thread.as_pthread_t() as _, &mut clock) } {
        0 => Ok(!(clock >> 3) as Tid),
        error => Err(io::Error::from_raw_os_error(error)),
    }
}

/// Waits for a thread to exit, and detaches it if `deadline` comes first.
pub fn join_until(thread: JoinHandle<()>, deadline: Instant) {
    let deadline = clock::absolute(libc::CLOCK_REALTIME, deadline);
    let thread = thread.into_pthread_t() as libc::pthread_t;
    // SAFETY: the pthread is joinable and ours, and `deadline` is valid for the call.
    unsafe {
        if libc::pthread_timedjoin_np(thread, std::ptr::null_mut(), &deadline) != 0 {
            libc::pthread_detach(thread);
        }
    }
}

/// Sets the name that `top -H` shows for the calling thread.
pub fn set_name(name: &CStr) {
    // SAFETY: the kernel reads a C string.
    unsafe { libc::prctl(libc::PR_SET_NAME, name.as_ptr(), 0usize, 0usize, 0usize) };
}

/// Stops the kernel from putting off the calling thread's timeouts, as it does by 50 µs for an ordinary
/// thread. A spell at a real-time level undoes this.
pub fn drop_timer_slack() {
    set_timer_slack(0, 1);
}

/// Runs `body` without timer slack, on a thread that is not ours to change for good.
pub fn without_timer_slack<R>(body: impl FnOnce() -> R) -> R {
    let Some(slack) = timer_slack(0).filter(|&slack| slack > 1) else {
        return body();
    };
    drop_timer_slack();
    let result = body();
    Thread::current().return_to_slack(slack);
    result
}
