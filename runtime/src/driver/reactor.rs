//! Watches a driver's descriptors, and wakes the futures that wait for them.
//!
//! Descriptors are watched edge-triggered, and each edge is stamped with a [`Tick`]. A future reads the tick
//! before its system call, and waits only if no edge has come since, so none is missed.

use std::io;
use std::os::fd::RawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::task::Waker;

use async_pi_kernel::shim::{AtomicU32, AtomicU64};
use async_pi_kernel::{Guard, Key, Lock};

use super::clock::{Clock, Moment};
use super::lines::{Descriptor, LineId, Lines, Waiter};
pub use super::lines::{DescriptorKey, Tick, Ticket};
use crate::os::epoll::{Epoll, Events, Interest};

/// After this many edges in a row that nobody waited for, a descriptor is no longer watched. Its task
/// has probably moved to another lane, and this one should not keep waking for it.
const UNWANTED_EDGES: u8 = 8;
/// How often a descriptor is tried while the kernel has no room to watch it, in nanoseconds.
const RETRY: u64 = 1_000_000;
pub struct Request<'a> {
    pub descriptor: DescriptorKey,
    pub interest: Interest,
    /// From before the system call that would have blocked.
    pub seen: Tick,
    pub waker: &'a Waker,
    /// Whether the caller keeps the ticket. `poll_read` and its like have nowhere to.
    pub cancels: bool,
}

pub enum Outcome {
    Waits(Ticket),
    /// The kernel has no room to watch the descriptor, so the wait ends by a timer.
    Retries(Ticket),
    /// There has been an edge since.
    Missed,
    Closed,
}

struct State {
    lines: Lines,
    /// Made when it is first needed.
    epoll: Option<Arc<Epoll>>,
    closed: bool,
}

pub struct Reactor {
    state: Lock<State>,
    /// How many descriptors epoll watches.
    watched: AtomicU32,
    /// Written under the lock.
    retry_at: AtomicU64,
    retries: AtomicU64,
}

impl Reactor {
    pub fn new() -> Self {
        Self {
            state: Lock::new(State {
                lines: Lines::new(),
                epoll: None,
                closed: false,
            }),
            watched: AtomicU32::new(0),
            retry_at: AtomicU64::new(Moment::NEVER.0),
            retries: AtomicU64::new(0),
        }
    }

    #[inline]
    pub fn has_io(&self) -> bool {
        self.watched.load(SeqCst) != 0
    }

    /// Its epoll, if it has one.
    pub fn epoll(&self) -> Option<Arc<Epoll>> {
        self.state.lock().epoll.clone()
    }

    /// Its epoll, if that has anything to watch.
    #[inline]
    pub fn busy_epoll(&self) -> Option<Arc<Epoll>> {
        self.has_io().then(|| self.epoll())?
    }

    /// Gives it an epoll, unless the process is out of descriptors.
    pub fn open(&self) {
        let mut new = Epoll::new().ok().map(Arc::new);
        let mut state = self.state.lock();
        if state.epoll.is_none() && !state.closed {
            state.epoll = new.take();
        }
    }

    /// Wakes every waiter, and every thread in epoll.
    pub fn close(&self) {
        let mut state = self.state.lock();
        state.closed = true;
        let (epoll, extent) = (state.epoll.take(), state.lines.waiters.extent());
        drop(state);
        epoll.inspect(|epoll| epoll.ring_for_good());
        for key in (1..=extent as u32).filter_map(Key::from_bits) {
            ring(self.state.lock(), key);
        }
    }

    /// `fd` has to stay open until [`remove_descriptor`](Self::remove_descriptor).
    pub fn add_descriptor(&self, fd: RawFd) -> DescriptorKey {
        let mut state = self
            .state
            .lock_with_room(1, |state| &mut state.lines.descriptors);
        state.lines.descriptors.insert(Descriptor::new(fd))
    }

    pub fn remove_descriptor(&self, key: DescriptorKey) {
        loop {
            let mut state = self.state.lock();
            let lines = &state.lines.descriptors[key].lines;
            let Some(abandoned) = lines.iter().find_map(|line| line.waiters.first()) else {
                self.unwatch(&mut state, key);
                state.lines.descriptors.remove(key);
                return;
            };
            let waiter = state.lines.remove(abandoned);
            drop(state);
            drop(waiter);
        }
    }

    /// Has the request's waker called at the next edge.
    pub fn wait(&self, request: &Request<'_>, clock: &Clock) -> io::Result<Outcome> {
        let (key, waker) = (request.descriptor, request.waker);
        let mut waiter = Waiter::new(LineId::Of(key, request.interest), waker, request.cancels);
        // Waiters are dropped after the guard.
        let _replaced;
        let mut state = self
            .state
            .lock_with_room(1, |state| &mut state.lines.waiters);
        if state.epoll.is_none() {
            drop(state);
            self.open();
            state = self
                .state
                .lock_with_room(1, |state| &mut state.lines.waiters);
        }
        if state.closed {
            return Ok(Outcome::Closed);
        }
        if state.lines.descriptors[key].lines[request.interest as usize].last_edge > request.seen {
            return Ok(Outcome::Missed);
        }
        if !self.watch(&mut state, key)? {
            waiter.line = LineId::Retry;
            self.retries.fetch_add(1, Relaxed);
            let at = self.retry_at().0.min(clock.now().0 + RETRY);
            self.retry_at.store(at, SeqCst);
            return Ok(Outcome::Retries(state.lines.push(waiter)));
        }
        _replaced = state
            .lines
            .earlier_wait(&waiter)
            .map(|earlier| state.lines.remove(earlier));
        let line = waiter.line;
        let ticket = state.lines.push(waiter);
        if !request.cancels
            && state
                .lines
                .line(line)
                .is_some_and(|line| line.needs_purge(clock))
        {
            self.wake(state, line, ticket.1);
        }
        Ok(Outcome::Waits(ticket))
    }

    /// Ends a wait, unless an edge has.
    pub fn cancel(&self, Ticket(key, serial): Ticket) {
        let mut state = self.state.lock();
        let waits = state
            .lines
            .waiters
            .get(key)
            .is_some_and(|waiter| waiter.serial == serial);
        let waiter = waits.then(|| state.lines.remove(key));
        drop(state);
        drop(waiter);
    }

    /// Returns false if the kernel has no room.
    fn watch(&self, state: &mut State, key: DescriptorKey) -> io::Result<bool> {
        let descriptor = &mut state.lines.descriptors[key];
        descriptor.unwanted_edges = 0;
        if let (false, Some(epoll)) = (descriptor.watched, &state.epoll) {
            descriptor.watched = epoll.add(descriptor.fd, key.bits())?;
            self.watched.fetch_add(descriptor.watched.into(), SeqCst);
        }
        Ok(descriptor.watched)
    }

    fn unwatch(&self, state: &mut State, key: DescriptorKey) {
        let descriptor = &mut state.lines.descriptors[key];
        if std::mem::take(&mut descriptor.watched) {
            state
                .epoll
                .as_ref()
                .inspect(|epoll| epoll.remove(descriptor.fd));
            self.watched.fetch_sub(1, SeqCst);
        }
    }

    /// How many waits have had to do without epoll.
    pub fn retries(&self) -> u64 {
        self.retries.load(Relaxed)
    }

    #[inline]
    pub fn retry_at(&self) -> Moment {
        Moment(self.retry_at.load(SeqCst))
    }

    /// Wakes those whose descriptors are not watched, if it is time.
    pub fn retry(&self, now: Moment) {
        if self.retry_at() <= now {
            let state = self.state.lock();
            self.retry_at.store(Moment::NEVER.0, SeqCst);
            let serial = state.lines.next_serial;
            self.wake(state, LineId::Retry, serial);
        }
    }

    /// Delivers the events that are there now.
    pub fn turn(&self, events: &mut Events) {
        if let Some(epoll) = self.busy_epoll() {
            epoll.look(events);
            self.deliver(&epoll, events);
        }
    }

    /// Delivers `events`, and those that did not fit: the highest task may be among them.
    pub fn deliver(&self, epoll: &Epoll, events: &mut Events) {
        // Busy descriptors could keep this going for ever, but epoll gives each its turn.
        let mut left = self.watched.load(Relaxed) as usize;
        while self.deliver_fetched(events) && left != 0 {
            left = left.saturating_sub(Events::CAPACITY);
            epoll.look(events);
        }
    }

    /// Returns whether there may be more.
    ///
    /// If this thread is preempted with events in hand and their task is boosted, the task's next poll
    /// makes its system call again, and so needs none of them.
    fn deliver_fetched(&self, events: &mut Events) -> bool {
        let (is_full, mut tick) = (events.is_full(), None);
        for (token, ready) in events.drain() {
            let tick = *tick.get_or_insert_with(Tick::advance);
            let mut state = self.state.lock();
            // An event for a removed descriptor may reach its successor, which then only looks again.
            let Some(key) =
                Key::from_bits(token).filter(|&key| state.lines.descriptors.get(key).is_some())
            else {
                continue;
            };
            let (serial, descriptor) = (state.lines.next_serial, &mut state.lines.descriptors[key]);
            let awaited = Interest::ALL.map(|interest| {
                let line = &mut descriptor.lines[interest as usize];
                if ready[interest as usize] && tick > line.last_edge {
                    line.last_edge = tick;
                }
                (ready[interest as usize] && line.len != 0).then_some(interest)
            });
            if descriptor.lines.iter().all(|line| line.len == 0) {
                descriptor.unwanted_edges = descriptor.unwanted_edges.saturating_add(1);
                if descriptor.unwanted_edges >= UNWANTED_EDGES {
                    self.unwatch(&mut state, key);
                }
            }
            let mut state = Some(state);
            for interest in awaited.into_iter().flatten() {
                let state = state.take().unwrap_or_else(|| self.state.lock());
                self.wake(state, LineId::Of(key, interest), serial);
            }
        }
        is_full
    }

    /// Wakes, one at a time, those in `line` that began to wait before `serial`.
    fn wake<'a>(&'a self, mut state: Guard<'a, State>, line: LineId, serial: u64) {
        while let Some(first) = state.lines.line(line).and_then(|line| line.waiters.first())
            && state.lines.waiters[first].serial < serial
        {
            let is_last = state.lines.waiters[first].neighbours.next.is_none();
            ring(state, first);
            if is_last {
                return;
            }
            state = self.state.lock();
        }
    }
}

/// Wakes the waiter under `key`, if there is one.
fn ring(mut state: Guard<'_, State>, key: Key<Waiter>) {
    let waiter = state
        .lines
        .waiters
        .get(key)
        .is_some()
        .then(|| state.lines.remove(key));
    drop(state);
    if let Some(waiter) = waiter {
        waiter.alarm.ring();
    }
}
