//! A descriptor's places in the reactors that have awaited it, and a wait for it there.

use std::io;
use std::os::fd::RawFd;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};

use async_pi_graph::{budget, current};
use async_pi_kernel::Lock;
use async_pi_kernel::sys::process::fork_count;

use crate::driver::Driver;
use crate::driver::reactor::{DescriptorKey, Outcome, Request, Tick, Ticket};
use crate::os::epoll::Interest;
use crate::scheduler::Closed;
use crate::scheduler::context::{self, Home};

/// Must be dropped before its descriptor is closed.
pub struct Source {
    fd: RawFd,
    places: Lock<Vec<Place>>,
}

struct Place {
    driver: Weak<Driver>,
    key: DescriptorKey,
    /// A child of `fork` shares its parent's epoll, and has to leave it alone.
    forks: u32,
}

/// A future's wait, which ends when this is dropped.
pub struct Wait(Arc<Driver>, Ticket);

impl Drop for Wait {
    fn drop(&mut self) {
        self.0.reactor.cancel(self.1);
    }
}

impl Source {
    pub fn new(fd: RawFd) -> Self {
        // Its own lane, and a few that it may be boosted into.
        let places = Lock::new(Vec::with_capacity(4));
        Self { fd, places }
    }

    /// Tries `operation`, and if it would block, waits for the descriptor in the caller's lane.
    ///
    /// A future keeps its wait in `slot`. Without one the wait lasts until the next event, since several
    /// operations may share a waker, and one that succeeds says nothing of the others.
    pub fn poll<R>(
        &self,
        interest: Interest,
        waker: &Waker,
        mut slot: Option<&mut Option<Wait>>,
        mut operation: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        budget::poll(waker, || {
            loop {
                let seen = Tick::now();
                match operation() {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                    outcome => return Poll::Ready(outcome),
                }
                if self.wait(interest, seen, waker, slot.as_deref_mut())? {
                    return Poll::Pending;
                }
            }
        })
    }

    /// Returns false instead of waiting if there has been an event since `seen`.
    fn wait(
        &self,
        interest: Interest,
        seen: Tick,
        waker: &Waker,
        slot: Option<&mut Option<Wait>>,
    ) -> io::Result<bool> {
        let waits = Home::with(|home| {
            let request = Request {
                descriptor: self.key_in(home.driver),
                interest,
                seen,
                waker,
                cancels: slot.is_some(),
            };
            let ticket = match home.driver.reactor.wait(&request, &home.driver.clock)? {
                Outcome::Waits(ticket) => {
                    home.descriptor_awaited();
                    ticket
                }
                Outcome::Retries(ticket) => {
                    home.timer_set();
                    ticket
                }
                Outcome::Missed => return Ok(false),
                // The task is dropped when this poll ends.
                Outcome::Closed if current::is_own_waker(waker) => return Ok(true),
                Outcome::Closed => {
                    return Err(Closed.into());
                }
            };
            if let Some(slot) = slot {
                *slot = Some(Wait(home.driver.clone(), ticket));
            }
            Ok(true)
        });
        waits
            .unwrap_or_else(|| context::outside_runtime("a socket or other descriptor was awaited"))
    }

    fn key_in(&self, driver: &Arc<Driver>) -> DescriptorKey {
        let find = |places: &[Place]| {
            let place = places
                .iter()
                .find(|place| place.driver.as_ptr() == Arc::as_ptr(driver));
            place.map(|place| place.key)
        };
        if let Some(key) = find(&self.places.lock()) {
            return key;
        }
        let new = Place {
            driver: Arc::downgrade(driver),
            key: driver.reactor.add_descriptor(self.fd),
            forks: fork_count(),
        };
        // Memory is allocated and freed, and places are dropped, with the lock released.
        let (key, mut larger, _gone);
        (key, larger) = (new.key, Vec::new());
        loop {
            let mut places = self.places.lock();
            if let Some(earlier) = find(&places) {
                return earlier;
            }
            // A thread that called `block_on` and has exited leaves its place behind.
            if let Some(place) = places
                .iter_mut()
                .find(|place| place.driver.strong_count() == 0)
            {
                _gone = std::mem::replace(place, new);
                return key;
            }
            if larger.capacity() > places.capacity() {
                larger.append(&mut places);
                std::mem::swap(&mut larger, &mut places);
            }
            if places.len() < places.capacity() {
                places.push(new);
                return key;
            }
            let wanted = 2 * places.len();
            drop(places);
            larger.reserve_exact(wanted);
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        if self.forks == fork_count()
            && let Some(driver) = self.driver.upgrade()
        {
            driver.reactor.remove_descriptor(self.key);
        }
    }
}
