//! One descriptor's places in the reactors that have awaited it, and one future's wait there.

use std::io;
use std::os::fd::RawFd;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use async_pi_sync::__private::{Listener, Lock};

use crate::context::{self, Home};
use crate::driver::Driver;
use crate::driver::reactor::{DescriptorKey, Reactor, WaiterKey};
use crate::os::epoll::Direction;

/// Must be dropped before its descriptor is closed.
pub struct Source {
    fd: RawFd,
    places: Lock<Vec<(Weak<Reactor>, DescriptorKey)>>,
}

impl Source {
    pub fn new(fd: RawFd) -> Self {
        // Its own lane, and a few that it may be boosted into.
        Self {
            fd,
            places: Lock::new(Vec::with_capacity(4)),
        }
    }

    fn key_in(&self, reactor: &Arc<Reactor>) -> DescriptorKey {
        let find = |places: &[(Weak<Reactor>, DescriptorKey)]| {
            places
                .iter()
                .find(|(known, _)| known.as_ptr() == Arc::as_ptr(reactor))
                .map(|&(_, key)| key)
        };
        if let Some(key) = find(&self.places.lock()) {
            return key;
        }
        let place = (Arc::downgrade(reactor), reactor.add_descriptor(self.fd));
        let key = place.1;
        // Memory is allocated and freed with the lock released.
        let mut larger = Vec::new();
        loop {
            let mut places = self.places.lock();
            if let Some(first) = find(&places) {
                drop(places);
                reactor.remove_descriptor(key);
                return first;
            }
            if let Some(dead) = places
                .iter_mut()
                .find(|(known, _)| known.strong_count() == 0)
            {
                let dead = std::mem::replace(dead, place);
                drop(places);
                drop(dead);
                return key;
            }
            if larger.capacity() > places.capacity() {
                larger.append(&mut places);
                std::mem::swap(&mut larger, &mut places);
            }
            if places.len() < places.capacity() {
                places.push(place);
                return key;
            }
            let wanted = 2 * places.len();
            drop(places);
            larger.reserve(wanted);
        }
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        for (reactor, key) in self.places.get_mut() {
            if let Some(reactor) = reactor.upgrade() {
                reactor.remove_descriptor(*key);
            }
        }
    }
}

/// One future's interest in a [`Source`]. It is always used with the same one, and dropped before it.
#[derive(Default)]
pub struct Interest {
    place: Option<Place>,
    listener: Listener,
}

struct Place {
    driver: Arc<Driver>,
    reactor: Arc<Reactor>,
    descriptor: DescriptorKey,
    waiter: WaiterKey,
}

impl Drop for Place {
    fn drop(&mut self) {
        self.reactor.remove_waiter(self.waiter);
    }
}

impl Interest {
    /// Tries `operation`, and if it would block, waits for the descriptor in the caller's lane.
    pub fn poll<R>(
        &mut self,
        source: &Source,
        direction: Direction,
        cx: &mut Context<'_>,
        mut operation: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        loop {
            let seen = self
                .place
                .as_ref()
                .map(|place| place.reactor.tick(place.descriptor, direction));
            match operation() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => return Poll::Ready(outcome),
            }
            let waits = Home::with(|home| match (&self.place, seen) {
                (Some(place), Some(seen)) if Arc::ptr_eq(&place.driver, home.driver) => {
                    let alarm = self.listener.alarm(cx.waker());
                    let waits = place.reactor.wait(
                        place.waiter,
                        place.descriptor,
                        direction,
                        seen,
                        alarm,
                    )?;
                    home.descriptor_awaited();
                    Ok(waits)
                }
                // The operation has to be tried again, now that there is a tick to read before it.
                _ => self.move_to(home.driver, source).map(|()| false),
            });
            if waits.unwrap_or_else(|| {
                context::outside_runtime("a socket or other descriptor was awaited")
            })? {
                return Poll::Pending;
            }
        }
    }

    fn move_to(&mut self, driver: &Arc<Driver>, source: &Source) -> io::Result<()> {
        let reactor = driver.reactor()?;
        let (descriptor, waiter) = (source.key_in(&reactor), reactor.add_waiter());
        self.place = Some(Place {
            driver: driver.clone(),
            reactor,
            descriptor,
            waiter,
        });
        Ok(())
    }
}
