//! The kernel's clocks, and deadlines in the form that it takes them.

use std::time::{Duration, Instant};

/// The time on `clock`.
#[inline]
pub fn read(clock: libc::clockid_t) -> Duration {
    Duration::from_nanos(nanoseconds(clock))
}

/// The same, as a number.
#[inline]
pub fn nanoseconds(clock: libc::clockid_t) -> u64 {
    let mut now = timespec(Duration::ZERO);
    // SAFETY: `now` is valid for the one write.
    unsafe { libc::clock_gettime(clock, &mut now) };
    now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
}

/// The step by which `clock` advances.
pub fn resolution(clock: libc::clockid_t) -> Duration {
    let mut step = timespec(Duration::ZERO);
    // SAFETY: `step` is valid for the one write.
    unsafe { libc::clock_getres(clock, &mut step) };
    Duration::new(step.tv_sec as u64, step.tv_nsec as u32)
}

/// `deadline` as an absolute time on `clock`: never early, and not late by time spent preempted.
pub fn reading_at(clock: libc::clockid_t, deadline: Instant) -> Duration {
    const ATTEMPTS: usize = 3;
    const UNDISTURBED: Duration = Duration::from_micros(2);

    // `Instant` hides its reading, so the two scales have to be read side by side. A preemption
    // between the reads would be added to the deadline; a second reading of `Instant` shows one.
    let mut result = Duration::ZERO;
    for _ in 0..ATTEMPTS {
        let before = Instant::now();
        result = read(clock).saturating_add(deadline.saturating_duration_since(before));
        if before.elapsed() < UNDISTURBED {
            break;
        }
    }
    result
}

/// The same, as a `timespec`.
pub fn absolute(clock: libc::clockid_t, deadline: Instant) -> libc::timespec {
    timespec(reading_at(clock, deadline))
}

/// `duration` as a `timespec`, saturating.
#[inline]
pub fn timespec(duration: Duration) -> libc::timespec {
    // SAFETY: all zeroes is a valid `timespec`, whose padding is private on some targets.
    let mut spec: libc::timespec = unsafe { std::mem::zeroed() };
    spec.tv_sec = duration.as_secs().try_into().unwrap_or(i32::MAX.into());
    spec.tv_nsec = duration.subsec_nanos() as _;
    spec
}
