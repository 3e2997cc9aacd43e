//! Waiting for a time.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use async_pi_graph::Listener;

use crate::driver::Driver;
use crate::driver::timers::TimerKey;
use crate::scheduler::context::{self, Home};

/// Waits for `duration`, counted from this call.
///
/// ```
/// use std::time::{Duration, Instant};
///
/// let start = Instant::now();
/// async_pi::Runtime::new()?.block_on(async_pi::time::sleep(Duration::from_micros(200)));
/// assert!(start.elapsed() >= Duration::from_micros(200));
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Cancel safety
///
/// Dropping the future removes the timer.
pub fn sleep(duration: Duration) -> Sleep {
    sleep_until(after(Instant::now(), duration))
}

/// Waits until `deadline`.
///
/// # Cancel safety
///
/// Dropping the future removes the timer.
pub fn sleep_until(deadline: Instant) -> Sleep {
    Sleep {
        deadline,
        timer: None,
        listener: Listener::default(),
    }
}

/// `start + duration`, or a time that will never come if that does not fit.
pub(super) fn after(start: Instant, duration: Duration) -> Instant {
    const MILLENNIUM: Duration = Duration::from_secs(1000 * 365 * 24 * 60 * 60);
    start.checked_add(duration.min(MILLENNIUM)).unwrap_or(start)
}

/// The future of [`sleep`] and [`sleep_until`]. It is `Unpin`.
///
/// # Panics
///
/// When polled outside a runtime.
#[must_use = "futures do nothing unless they are polled"]
pub struct Sleep {
    deadline: Instant,
    timer: Option<Timer>,
    listener: Listener,
}

struct Timer {
    driver: Arc<Driver>,
    key: TimerKey,
}

impl Drop for Timer {
    fn drop(&mut self) {
        self.driver.timers.remove(self.key);
    }
}

impl Sleep {
    /// When it ends.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Whether the deadline has come.
    pub fn is_elapsed(&self) -> bool {
        Instant::now() >= self.deadline
    }

    /// Gives it a new deadline, whether or not it has ended. Whoever awaits it is woken then.
    pub fn reset(&mut self, deadline: Instant) {
        self.deadline = deadline;
        let Some(Timer { driver, key }) = &self.timer else {
            return;
        };
        // Only its own lane can be told of an earlier timer, so from anywhere else it fires at once, and
        // the next poll sets it afresh.
        let moved = Home::with(|home| {
            Arc::ptr_eq(driver, home.driver).then(|| {
                let at = driver.timers.moment(deadline);
                driver.timers.reschedule(*key, at);
                home.timer_set(at);
            })
        });
        if moved.flatten().is_none() {
            driver.timers.fire_now(*key);
        }
    }

    fn set_timer(&mut self, home: &Home<'_>, waker: &Waker) {
        let timers = &home.driver.timers;
        let in_place = |timer: &Timer| {
            Arc::ptr_eq(&timer.driver, home.driver)
                && timers.is_set(timer.key, |alarm| alarm.serves(waker))
        };
        if !self.timer.as_ref().is_some_and(in_place) {
            self.timer = None;
            let at = timers.moment(self.deadline);
            self.timer = Some(Timer {
                driver: home.driver.clone(),
                key: timers.insert(at, self.listener.alarm(waker)),
            });
            home.timer_set(at);
        }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        // The clock decides, not the timer, which a preempted thread may be in the middle of firing.
        let elapsed = self.is_elapsed();
        let in_runtime = match elapsed {
            true => context::with_scheduler(|scheduler| scheduler.is_some()),
            false => Home::with(|home| self.set_timer(&home, cx.waker())).is_some(),
        };
        if !in_runtime {
            context::outside_runtime("a timer (`sleep`, `timeout` or `interval`) was polled");
        }
        if !elapsed {
            return Poll::Pending;
        }
        self.timer = None;
        self.listener.cancel();
        Poll::Ready(())
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep")
            .field("deadline", &self.deadline)
            .finish_non_exhaustive()
    }
}
