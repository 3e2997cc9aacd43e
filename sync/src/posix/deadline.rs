//! Timed locking of a `pthread_mutex_t`, on the best clock that libc and the kernel offer.

use std::time::{Duration, Instant};

use async_pi_kernel::ask_repeatedly;
use libc::{c_int, clockid_t, pthread_mutex_t, timespec};

/// How often a waiter asks again. Each time costs it its place, which only the kernel knows, so this is longer
/// than for a `PiMutex`.
const REMINDER: Duration = Duration::from_millis(10);

/// Like [`lock_within`], for a mutex that inherits. Asking again also ends the sleep into which libc falls when
/// the kernel reports a cycle.
///
/// # Safety
///
/// As for `pthread_mutex_lock`.
pub(super) unsafe fn lock_inheriting(mutex: *mut pthread_mutex_t, timeout: Duration) -> c_int {
    // SAFETY: the caller vouches for `mutex`.
    let code = unsafe { libc::pthread_mutex_trylock(mutex) };
    if code != libc::EBUSY {
        return code;
    }
    let ask = |until: Instant| {
        // SAFETY: as above.
        let code = unsafe { lock_within(mutex, until.saturating_duration_since(Instant::now())) };
        (code != libc::ETIMEDOUT).then_some(code)
    };
    ask_repeatedly(REMINDER, Instant::now().checked_add(timeout), ask).unwrap_or(libc::ETIMEDOUT)
}

/// Locks `mutex` within `timeout`, and returns libc's error number.
///
/// # Safety
///
/// As for `pthread_mutex_lock`.
pub(super) unsafe fn lock_within(mutex: *mut pthread_mutex_t, timeout: Duration) -> c_int {
    // On 32-bit targets the symbol's name depends on the width of `time_t` that `libc` was built for.
    #[cfg(all(target_env = "gnu", target_pointer_width = "64"))]
    {
        unsafe extern "C" {
            fn pthread_mutex_clocklock(
                mutex: *mut pthread_mutex_t,
                clock: clockid_t,
                deadline: *const timespec,
            ) -> c_int;
        }
        let deadline = after(libc::CLOCK_MONOTONIC, timeout);
        // SAFETY: the caller vouches for `mutex`, and `deadline` outlives the call.
        let code = unsafe { pthread_mutex_clocklock(mutex, libc::CLOCK_MONOTONIC, &deadline) };
        // An inheriting mutex refuses this clock, before it waits, unless both glibc (2.35) and the
        // kernel (5.14) know FUTEX_LOCK_PI2.
        if code != libc::EINVAL {
            return code;
        }
    }
    // SAFETY: the caller vouches for `mutex`, and the deadline outlives the call.
    unsafe { libc::pthread_mutex_timedlock(mutex, &after(libc::CLOCK_REALTIME, timeout)) }
}

/// What `clock` will read after `timeout`, or the end of its range.
fn after(clock: clockid_t, timeout: Duration) -> timespec {
    let mut time = timespec::default();
    // SAFETY: `time` is writable. Both clocks used here always exist.
    unsafe { libc::clock_gettime(clock, &mut time) };
    let deadline = Duration::new(time.tv_sec as u64, time.tv_nsec as u32).saturating_add(timeout);
    time.tv_sec = deadline.as_secs().try_into().unwrap_or(libc::time_t::MAX);
    time.tv_nsec = deadline.subsec_nanos() as _;
    time
}
