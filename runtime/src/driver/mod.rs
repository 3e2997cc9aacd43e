//! Timers and I/O. Each lane has a driver, and so has each thread in `block_on`, so that no event
//! waits for a thread below the level of the task that wants it.

pub mod clock;
mod heap;
mod lines;
pub mod reactor;
pub mod timers;

use std::sync::Arc;
use std::time::Duration;

use async_pi_kernel::Parker;
use async_pi_kernel::chore;

use self::clock::{Clock, Moment};
use self::reactor::Reactor;
use self::timers::Timers;
use crate::os::epoll::Events;

pub struct Driver {
    pub clock: Clock,
    /// A heap for each worker to set its timers in. Any of them fires them all.
    pub timers: Box<[Arc<Timers>]>,
    pub reactor: Reactor,
}

impl Driver {
    pub fn new(workers: usize) -> Self {
        Self {
            clock: Clock::new(),
            timers: (0..workers).map(|_| Arc::new(Timers::new())).collect(),
            reactor: Reactor::new(),
        }
    }

    /// Makes room for this many timers, spread over the workers.
    pub fn reserve(&self, timers: usize) {
        let each = timers.div_ceil(self.timers.len());
        self.timers.iter().for_each(|heap| heap.reserve(each));
    }

    /// A time before which [`fire`](Self::fire) has nothing to do. It may be that of a cancelled timer.
    #[inline]
    pub fn earliest(&self) -> Moment {
        let timers = self.timers.iter().map(|heap| heap.earliest());
        timers.fold(self.reactor.retry_at(), Moment::min)
    }

    /// When [`fire`](Self::fire) next has something to do.
    pub fn next_due(&self) -> Moment {
        self.timers.iter().for_each(|heap| heap.refresh());
        self.earliest()
    }

    /// Wakes those that are due at `now`, up to `limit` from each heap.
    pub fn fire(&self, now: Moment, limit: usize) {
        self.timers.iter().for_each(|heap| heap.fire(now, limit));
        self.reactor.retry(now);
    }

    /// Fires the timers whether or not they are due. Their futures then set them anew.
    #[cfg(feature = "test-util")]
    pub fn fire_all(&self) {
        for heap in self
            .timers
            .iter()
            .filter(|heap| heap.earliest() != Moment::NEVER)
        {
            heap.fire_all();
            heap.refresh();
        }
    }

    /// The longest that a timer has been overdue when it fired.
    pub fn worst_lateness(&self) -> Duration {
        let heaps = self.timers.iter().map(|heap| heap.worst_lateness());
        heaps.max().unwrap_or_default()
    }

    /// For a thread that has the driver to itself: sleeps until `parker` is unparked, `until`, or an event,
    /// which it delivers. Returns whether it was unparked.
    pub fn park(&self, parker: &Parker, until: Moment, events: &mut Events) -> bool {
        let deadline = self.clock.instant(until);
        let Some(epoll) = self.reactor.busy_epoll() else {
            return parker.park(deadline);
        };
        epoll.set_timer(chore::before_sleep(deadline));
        let unparked = parker.park_in(&epoll.bell, || epoll.wait(events));
        self.reactor.deliver(&epoll, events);
        unparked
    }

    /// Wakes all that wait, for nobody will drive it any more. Later waits are refused.
    pub fn close(&self) {
        self.reactor.close();
        self.timers.iter().for_each(|heap| heap.close());
    }
}
