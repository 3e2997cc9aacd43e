//! Waiting for a time.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use async_pi_graph::{Listener, budget, current};

use super::now;
use crate::driver::timers::{TimerKey, Timers};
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
    sleep_until(after(now(), duration))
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
        was_polled: false,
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
/// When polled outside a runtime, or by another executor once the runtime has shut down.
#[must_use = "futures do nothing unless they are polled"]
pub struct Sleep {
    deadline: Instant,
    timer: Option<Timer>,
    listener: Listener,
    was_polled: bool,
}

struct Timer {
    heap: Arc<Timers>,
    key: TimerKey,
}

impl Timer {
    fn is_in(&self, home: &Home<'_>) -> bool {
        home.driver
            .timers
            .iter()
            .any(|heap| Arc::ptr_eq(heap, &self.heap))
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        self.heap.remove(self.key);
    }
}

impl Sleep {
    /// When it ends.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Whether the deadline has come.
    pub fn is_elapsed(&self) -> bool {
        now() >= self.deadline
    }

    /// Gives it a new deadline, whether or not it has ended. Whoever awaits it is woken then.
    pub fn reset(&mut self, deadline: Instant) {
        (self.deadline, self.was_polled) = (deadline, false);
        let Some(timer) = &self.timer else { return };
        // Only its own lane can be told of an earlier timer, so from anywhere else it fires at once, and
        // the next poll sets it afresh.
        let moved = Home::with(|home| {
            timer.is_in(&home).then(|| {
                if timer.heap.reschedule(timer.key, home.moment(deadline)) {
                    home.timer_set();
                }
            })
        });
        if moved.flatten().is_none() {
            timer.heap.fire_now(timer.key);
        }
    }

    /// Asks the budget, the first time only. After that a busy branch of the same task, which spends it all in
    /// every poll, cannot keep the deadline from being seen.
    #[inline]
    pub(super) fn check_budget(&mut self, waker: &Waker) -> Poll<()> {
        match std::mem::replace(&mut self.was_polled, true) {
            true => Poll::Ready(()),
            false => budget::check(waker),
        }
    }

    /// Polls without regard to the budget.
    pub(super) fn poll_deadline(&mut self, waker: &Waker) -> Poll<()> {
        // The clock decides, not the timer, which a preempted thread may be in the middle of firing.
        let elapsed = self.is_elapsed();
        let in_runtime = match elapsed {
            true => context::with_scheduler(|scheduler| scheduler.is_some()),
            false => Home::with(|home| self.set_timer(&home, waker)).is_some(),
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

    fn set_timer(&mut self, home: &Home<'_>, waker: &Waker) {
        let in_place = |timer: &Timer| {
            timer.is_in(home) && timer.heap.is_set(timer.key, |alarm| alarm.serves(waker))
        };
        if self.timer.as_ref().is_some_and(in_place) {
            return;
        }
        self.timer = None;
        let (heap, at) = (home.timers(), home.moment(self.deadline));
        let (key, is_earliest) = heap.insert(at, self.listener.alarm(waker));
        self.timer = Some(Timer {
            heap: heap.clone(),
            key,
        });
        if heap.is_closed() {
            outlive_runtime(waker);
        } else if is_earliest {
            home.timer_set();
        }
    }
}

/// Nothing will fire the timer. A task is dropped when its poll ends, but an executor inside it would never
/// return, and the runtime's drop waits for that.
#[cold]
fn outlive_runtime(waker: &Waker) {
    assert!(
        context::with_task(|task| task.is_some_and(|task| !task.sample().blocking)),
        "another executor waited for a timer of an async-pi runtime that has shut down. Use \
         `Handle::block_on`, which runs its own timers."
    );
    if !current::is_own_waker(waker) {
        waker.wake_by_ref();
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        ready!(self.check_budget(cx.waker()));
        ready!(self.poll_deadline(cx.waker()));
        // It may be awaited again and again after its end.
        self.was_polled = false;
        budget::spend();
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
