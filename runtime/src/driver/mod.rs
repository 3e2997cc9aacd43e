//! Timers and I/O. Each lane has a driver, and so has each thread in `block_on`, so that no event
//! waits for a thread below the level of the task that wants it.

pub mod reactor;
pub mod timers;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use async_pi_kernel::shim::AtomicU32;
use async_pi_kernel::{Lock, Parker};

use self::reactor::Reactor;
use self::timers::{Moment, Timers};
use crate::os::epoll::Events;

pub struct Driver {
    pub timers: Timers,
    /// Made when a descriptor is first awaited.
    reactor: Lock<Option<Arc<Reactor>>>,
    /// How many descriptors the reactor watches.
    watched: Arc<AtomicU32>,
}

impl Driver {
    pub fn new() -> Self {
        Self {
            timers: Timers::new(),
            reactor: Lock::new(None),
            watched: Arc::new(AtomicU32::new(0)),
        }
    }

    #[inline]
    pub fn has_io(&self) -> bool {
        self.watched.load(SeqCst) != 0
    }

    /// Whether anything could come due.
    #[inline]
    pub fn is_active(&self) -> bool {
        self.timers.earliest() != Moment::NEVER || self.has_io()
    }

    pub fn reactor(&self) -> io::Result<Arc<Reactor>> {
        if let Some(reactor) = &*self.reactor.lock() {
            return Ok(reactor.clone());
        }
        let mut new = Some(Arc::new(Reactor::new(self.watched.clone())?));
        let reactor = self
            .reactor
            .lock()
            .get_or_insert_with(|| new.take().expect("it was just made"))
            .clone();
        Ok(reactor)
    }

    /// The reactor, if it has anything to watch.
    pub fn busy_reactor(&self) -> Option<Arc<Reactor>> {
        if self.has_io() {
            self.reactor.lock().clone()
        } else {
            None
        }
    }

    /// Sleeps until `parker` is unparked, `until`, or an event of `reactor`, which is left in `events`.
    /// Returns whether it was unparked.
    pub fn sleep(
        &self,
        parker: &Parker,
        until: Moment,
        reactor: Option<&Reactor>,
        events: &mut Events,
    ) -> bool {
        let deadline = self.timers.instant(until);
        match reactor {
            Some(reactor) => reactor.sleep(parker, deadline, events),
            None => parker.park(deadline),
        }
    }
}
