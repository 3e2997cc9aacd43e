//! A runtime's clock, which a test can stop. It exists only with the feature `test-util`.
//!
//! While it stands, every timer and descriptor of the runtime goes to one driver of the clock's own, whose
//! thread moves the time: see [`ticker`]. Lanes and `block_on` sleep as they always do.

mod activity;
mod ticker;

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use async_pi_kernel::{Lock, Rank, Thread};
use async_pi_sync::{Receiver, Sender, channel};

use self::activity::Activity;
pub use self::activity::{BlockOnCall, Work};
use super::Scheduler;
use crate::Priority;
use crate::driver::Driver;
use crate::driver::clock::Moment;

#[derive(Default)]
pub struct TestClock {
    /// Until the first pause, the clock costs a look at this.
    was_paused: AtomicBool,
    state: Lock<Option<State>>,
    activity: Activity,
}

struct State {
    reading: Instant,
    /// When it read that, unless it still does.
    running_since: Option<Instant>,
    /// It has a heap for each priority, highest first, so that tasks are woken in the order they will run.
    driver: Arc<Driver>,
    ticker: Option<&'static Thread>,
    /// How many calls of `advance` are under way. The time does not move by itself meanwhile.
    holds: usize,
    /// To be dropped once the runtime has settled.
    settling: Vec<Sender<()>>,
}

impl State {
    fn now(&self) -> Instant {
        self.reading + self.running_since.map_or(Duration::ZERO, |at| at.elapsed())
    }
}

impl TestClock {
    #[inline]
    pub fn was_paused(&self) -> bool {
        self.was_paused.load(SeqCst)
    }

    /// `body` runs under the lock. Returns `None` if the clock was never paused.
    #[inline]
    fn with<R>(&self, body: impl FnOnce(&mut State) -> R) -> Option<R> {
        self.was_paused()
            .then(|| self.state.lock().as_mut().map(body))?
    }

    /// The same, if it is paused now.
    #[inline]
    fn if_paused<R>(&self, body: impl FnOnce(&mut State) -> R) -> Option<R> {
        self.with(|state| state.running_since.is_none().then(|| body(state)))?
    }

    pub fn now(&self) -> Instant {
        self.with(|state| state.now()).unwrap_or_else(Instant::now)
    }

    /// When the system's clock should wake whoever waits for `deadline` on this one.
    pub fn system_time_of(&self, deadline: Instant) -> Instant {
        let convert = |state: &mut State| match state.running_since {
            Some(since) => since
                .checked_add(deadline.saturating_duration_since(state.reading))
                .unwrap_or(deadline),
            // It has stopped just now, and the next poll will find that out.
            None => Instant::now(),
        };
        self.with(convert).unwrap_or(deadline)
    }

    /// The home of all timers and descriptors, while it is paused.
    #[inline]
    pub fn driver(&self) -> Option<Arc<Driver>> {
        self.if_paused(|state| state.driver.clone())
    }

    /// The index of that driver's heap for `priority`.
    pub fn heap_for(priority: Priority) -> usize {
        usize::from(Priority::MAX.rank() - priority.rank())
    }

    /// Has the ticker look at everything again.
    pub fn alert(&self) {
        if let Some(ticker) = self.with(|state| state.ticker).flatten() {
            ticker.parker().unpark();
        }
    }

    /// Returns whether it was paused.
    pub fn resume(&self) -> bool {
        let resumed = self.if_paused(|state| state.running_since = Some(Instant::now()));
        self.alert();
        resumed.is_some()
    }

    /// Keeps the time from moving by itself. Returns `None` unless it is paused.
    pub fn hold(&self) -> Option<Hold<'_>> {
        self.if_paused(|state| state.holds += 1)
            .map(|()| Hold(self))
    }
}

impl Scheduler {
    /// Stops the clock, and returns whether it was running. The first call creates a thread.
    pub fn pause_clock(self: &Arc<Self>) -> io::Result<bool> {
        let clock = &self.test_clock;
        if !clock.was_paused() {
            self.start_ticker()?;
        }
        let stop = |state: &mut State| {
            state.reading = state.now();
            state.running_since.take().is_some()
        };
        let stopped = clock.with(stop) == Some(true);
        clock.alert();
        Ok(stopped)
    }

    fn start_ticker(self: &Arc<Self>) -> io::Result<()> {
        let clock = &self.test_clock;
        let driver = Arc::new(Driver::new(TestClock::heap_for(Priority::MIN) + 1));
        let now = Instant::now();
        let mut new = Some(State {
            reading: now,
            running_since: Some(now),
            driver: driver.clone(),
            ticker: None,
            holds: 0,
            settling: Vec::new(),
        });
        let mut state = clock.state.lock();
        let is_first = state.is_none();
        *state = state.take().or_else(|| new.take());
        drop(state);
        clock.was_paused.store(true, SeqCst);
        if is_first {
            self.tasks().for_each(|task| task.count_work());
            let ticker = self.start_service("pi-clock", move |scheduler, thread| {
                ticker::run(scheduler, &driver, thread);
            })?;
            clock.with(|state| state.ticker = Some(ticker));
        }
        Ok(())
    }

    /// The result closes once the timers that are due have fired, and the tasks have done what they can.
    pub fn settle(&self) -> Receiver<()> {
        let (sender, receiver) = channel(1);
        self.test_clock.with(|state| state.settling.push(sender));
        if self.is_closed() {
            drop(self.test_clock.take_settling());
        }
        self.test_clock.alert();
        receiver
    }
}

impl TestClock {
    fn take_settling(&self) -> Vec<Sender<()>> {
        self.with(|state| std::mem::take(&mut state.settling))
            .unwrap_or_default()
    }
}

/// Leaves the moving of the time to its owner.
pub struct Hold<'a>(&'a TestClock);

impl Hold<'_> {
    /// Moves the time on. Returns false if timers could not count that far.
    #[must_use]
    pub fn advance(&self, duration: Duration) -> bool {
        let advance = |state: &mut State| {
            let reading = state.reading.checked_add(duration)?;
            (state.driver.clock.moment(reading) != Moment::NEVER).then(|| state.reading = reading)
        };
        self.0.with(advance).flatten().is_some()
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        self.0.with(|state| state.holds -= 1);
        self.0.alert();
    }
}
