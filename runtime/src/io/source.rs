//! One descriptor's places in the reactors that have awaited it, and the waits of futures there.

use std::io;
use std::os::fd::RawFd;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};

use async_pi_graph::{Listener, budget};

use super::list::List;
use crate::driver::Driver;
use crate::driver::reactor::{DescriptorKey, Reactor, WaiterKey};
use crate::os::epoll::Direction;
use crate::scheduler::context::{self, Home};

/// Must be dropped before its descriptor is closed.
pub struct Source {
    fd: RawFd,
    places: List<(Weak<Reactor>, DescriptorKey)>,
    /// By direction: those that no future holds, kept because they have a place in a reactor already.
    interests: [List<Kept>; 2],
}

/// Whether others may be waiting on a descriptor too.
#[derive(Clone, Copy, PartialEq)]
pub enum Caller {
    /// It has `&mut`, so any wait that is left was abandoned.
    Alone,
    OneOfMany,
}

struct Kept {
    interest: Interest,
    /// The data of the waker for which it waits, where there is no future to hold it.
    waker: Option<usize>,
}

impl Source {
    pub fn new(fd: RawFd) -> Self {
        // Its own lane, and a few that it may be boosted into.
        let places = List::with_capacity(4);
        Self {
            fd,
            places,
            interests: [List::with_capacity(1), List::with_capacity(1)],
        }
    }

    /// An interest for one future, which goes back to the source when it is dropped.
    pub fn lend(&self, direction: Direction) -> Lent<'_> {
        Lent {
            source: self,
            direction,
            interest: self.take(direction, None, Caller::OneOfMany),
            waker: None,
        }
    }

    /// For `poll_read` and its like, where the waker is all that tells one caller from another.
    pub fn poll<R>(
        &self,
        direction: Direction,
        caller: Caller,
        cx: &mut Context<'_>,
        operation: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        let waker = Some(cx.waker().data().addr());
        let mut lent = Lent {
            source: self,
            direction,
            interest: self.take(direction, waker, caller),
            waker: None,
        };
        let polled = lent.poll(cx, operation);
        lent.waker = waker.filter(|_| polled.is_pending());
        polled
    }

    /// The interest that waits for `waker`, or else one that waits for nobody, or any if `caller` is alone.
    fn take(&self, direction: Direction, waker: Option<usize>, caller: Caller) -> Interest {
        let is_free = |kept: &Kept| {
            caller == Caller::Alone || kept.waker.is_none() || !kept.interest.is_waiting()
        };
        let found = self.interests[direction as usize].with(|kept| {
            let own = kept.iter().position(|kept| kept.waker == waker);
            own.or_else(|| kept.iter().position(is_free))
                .map(|index| kept.swap_remove(index))
        });
        let Some(Kept {
            mut interest,
            waker: previous,
        }) = found
        else {
            return Interest::default();
        };
        // Its alarm may have left the reactor, and not have been rung yet.
        if caller == Caller::OneOfMany && previous != waker {
            interest.listener.dismiss();
        }
        interest
    }

    fn key_in(&self, reactor: &Arc<Reactor>) -> DescriptorKey {
        let find = |places: &[(Weak<Reactor>, DescriptorKey)]| {
            places
                .iter()
                .find(|(known, _)| known.as_ptr() == Arc::as_ptr(reactor))
                .map(|&(_, key)| key)
        };
        if let Some(key) = self.places.with(|places| find(places)) {
            return key;
        }
        // A thread that called `block_on` and has exited leaves its place behind.
        drop(self.places.with(|places| {
            let dead = places
                .iter()
                .position(|(known, _)| known.strong_count() == 0)?;
            Some(places.swap_remove(dead))
        }));
        let key = reactor.add_descriptor(self.fd);
        let earlier = self
            .places
            .push_unless((Arc::downgrade(reactor), key), find);
        earlier
            .inspect(|_| reactor.remove_descriptor(key))
            .unwrap_or(key)
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        self.interests
            .iter_mut()
            .for_each(|kept| kept.get_mut().clear());
        for (reactor, key) in self.places.get_mut() {
            if let Some(reactor) = reactor.upgrade() {
                reactor.remove_descriptor(*key);
            }
        }
    }
}

/// What one future needs to wait for a [`Source`] in one direction.
#[derive(Default)]
struct Interest {
    place: Option<Place>,
    listener: Listener,
}

impl Interest {
    fn is_waiting(&self) -> bool {
        self.place
            .as_ref()
            .is_some_and(|place| place.reactor.is_waiting(place.waiter))
    }
}

struct Place {
    driver: Arc<Driver>,
    reactor: Arc<Reactor>,
    descriptor: DescriptorKey,
    waiter: WaiterKey,
    /// It has begun to wait since it last stopped.
    began: bool,
}

impl Drop for Place {
    fn drop(&mut self) {
        self.reactor.remove_waiter(self.waiter);
    }
}

/// An [`Interest`] in use.
pub struct Lent<'a> {
    source: &'a Source,
    direction: Direction,
    interest: Interest,
    /// The waker for which it goes on waiting after it is given back.
    waker: Option<usize>,
}

impl Lent<'_> {
    /// Tries `operation`, and if it would block, waits for the descriptor in the caller's lane.
    pub fn poll<R>(
        &mut self,
        cx: &mut Context<'_>,
        mut operation: impl FnMut() -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        ready!(budget::check(cx.waker()));
        budget::spend();
        let (direction, Interest { place, listener }) = (self.direction, &mut self.interest);
        loop {
            let seen = place.as_mut().map(|place| {
                place.began = false;
                place
                    .reactor
                    .stop_waiting(place.waiter, place.descriptor, direction)
            });
            match operation() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                outcome => return Poll::Ready(outcome),
            }
            let waits = Home::with(|home| match (&mut *place, seen) {
                (Some(place), Some(seen)) if Arc::ptr_eq(&place.driver, home.driver) => {
                    let alarm = listener.alarm(cx.waker());
                    place.began = place.reactor.wait(
                        place.waiter,
                        place.descriptor,
                        direction,
                        seen,
                        alarm,
                    )?;
                    home.descriptor_awaited();
                    io::Result::Ok(place.began)
                }
                // The operation has to be tried again, now that there is a tick to read before it.
                _ => {
                    let (driver, reactor) = (home.driver.clone(), home.driver.reactor()?);
                    let (descriptor, waiter) = (self.source.key_in(&reactor), reactor.add_waiter());
                    *place = Some(Place {
                        driver,
                        reactor,
                        descriptor,
                        waiter,
                        began: false,
                    });
                    Ok(false)
                }
            });
            if waits.unwrap_or_else(|| {
                context::outside_runtime("a socket or other descriptor was awaited")
            })? {
                return Poll::Pending;
            }
        }
    }
}

impl Drop for Lent<'_> {
    fn drop(&mut self) {
        let mut interest = std::mem::take(&mut self.interest);
        let Some(place) = &mut interest.place else {
            return;
        };
        if self.waker.is_none() {
            if std::mem::take(&mut place.began) {
                place
                    .reactor
                    .stop_waiting(place.waiter, place.descriptor, self.direction);
            }
            interest.listener.cancel();
        }
        self.source.interests[self.direction as usize].push_unless(
            Kept {
                interest,
                waker: self.waker,
            },
            |_| None::<()>,
        );
    }
}
