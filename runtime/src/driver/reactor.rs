//! A driver's descriptors, and the futures that wait for them.
//!
//! Descriptors are watched edge-triggered, and each edge counts up a *tick*. A future reads the tick
//! before its system call, and waits only if it is unchanged afterwards, so no edge is missed.

use std::io;
use std::os::fd::RawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use async_pi_graph::Alarm;
use async_pi_kernel::shim::AtomicU32;
use async_pi_kernel::{Key, List, Listed, Lock, Neighbours, Parker, Table};

use crate::os::epoll::{Direction, Epoll, Events};

/// After this many edges in a row that nobody waited for, a descriptor is no longer watched. Its task
/// has probably moved to another lane, and this one should not keep waking for it.
const UNWANTED_EDGES: u8 = 8;

pub type DescriptorKey = Key<Descriptor>;
pub type WaiterKey = Key<Waiter>;
pub type Tick = u64;

pub struct Descriptor {
    fd: RawFd,
    watched: bool,
    unwanted_edges: u8,
    ticks: [Tick; 2],
    waiters: [List<Key<Waiter>>; 2],
}

pub struct Waiter {
    neighbours: Neighbours<Key<Waiter>>,
    /// The tick at which it began to wait.
    since: Tick,
    /// `Some` while it is in a descriptor's list.
    waiting: Option<(DescriptorKey, Direction, Alarm)>,
}

impl Listed<Key<Waiter>> for Waiter {
    fn neighbours(&mut self) -> &mut Neighbours<Key<Self>> {
        &mut self.neighbours
    }
}

#[derive(Default)]
struct State {
    descriptors: Table<Descriptor>,
    waiters: Table<Waiter>,
}

pub struct Reactor {
    epoll: Epoll,
    state: Lock<State>,
    /// The deadline that the timerfd has. Only the one sleeper takes this lock.
    timer: Lock<Option<Instant>>,
    watched: Arc<AtomicU32>,
}

impl Reactor {
    pub fn new(watched: Arc<AtomicU32>) -> io::Result<Self> {
        Ok(Self {
            epoll: Epoll::new()?,
            state: Lock::default(),
            timer: Lock::new(None),
            watched,
        })
    }

    /// `fd` has to stay open until [`remove_descriptor`](Self::remove_descriptor).
    pub fn add_descriptor(&self, fd: RawFd) -> DescriptorKey {
        let descriptor = Descriptor {
            fd,
            watched: false,
            unwanted_edges: 0,
            ticks: [0; 2],
            waiters: [List::EMPTY; 2],
        };
        self.state
            .lock_with_room(1, |state| &mut state.descriptors)
            .descriptors
            .insert(descriptor)
    }

    pub fn remove_descriptor(&self, key: DescriptorKey) {
        // Only a future that was leaked can still be waiting.
        for direction in Direction::BOTH {
            self.wake(key, direction, Tick::MAX);
        }
        let mut state = self.state.lock();
        let mut descriptor = state.descriptors.remove(key);
        self.unwatch(&mut descriptor);
    }

    pub fn add_waiter(&self) -> WaiterKey {
        let waiter = Waiter {
            neighbours: Neighbours::NONE,
            since: 0,
            waiting: None,
        };
        self.state
            .lock_with_room(1, |state| &mut state.waiters)
            .waiters
            .insert(waiter)
    }

    pub fn remove_waiter(&self, key: WaiterKey) {
        let mut state = self.state.lock();
        let alarm = state.stop_waiting(key);
        state.waiters.remove(key);
        drop(state);
        drop(alarm);
    }

    pub fn is_waiting(&self, waiter: WaiterKey) -> bool {
        self.state.lock().waiters[waiter].waiting.is_some()
    }

    /// Returns the tick, for the [`wait`](Self::wait) that may follow the next attempt.
    pub fn stop_waiting(
        &self,
        waiter: WaiterKey,
        key: DescriptorKey,
        direction: Direction,
    ) -> Tick {
        let mut state = self.state.lock();
        let (alarm, tick) = (
            state.stop_waiting(waiter),
            state.descriptors[key].ticks[direction as usize],
        );
        drop(state);
        drop(alarm);
        tick
    }

    /// Has `alarm` rung at the next edge. Returns false instead if there has been one since `seen`.
    pub fn wait(
        &self,
        waiter: WaiterKey,
        key: DescriptorKey,
        direction: Direction,
        seen: Tick,
        alarm: Alarm,
    ) -> io::Result<bool> {
        // An unused alarm is dropped after the guard, as arguments are.
        let State {
            descriptors,
            waiters,
        } = &mut *self.state.lock();
        let descriptor = &mut descriptors[key];
        if descriptor.ticks[direction as usize] != seen {
            return Ok(false);
        }
        if !descriptor.watched {
            self.epoll.add(descriptor.fd, key.bits())?;
            descriptor.watched = true;
            self.watched.fetch_add(1, SeqCst);
        }
        descriptor.unwanted_edges = 0;
        waiters[waiter].since = seen;
        waiters[waiter].waiting = Some((key, direction, alarm));
        descriptor.waiters[direction as usize].push(waiters, waiter);
        Ok(true)
    }

    fn unwatch(&self, descriptor: &mut Descriptor) {
        if std::mem::take(&mut descriptor.watched) {
            self.epoll.remove(descriptor.fd);
            self.watched.fetch_sub(1, SeqCst);
        }
    }

    pub fn sleep(&self, parker: &Parker, deadline: Option<Instant>, events: &mut Events) -> bool {
        // A deadline that has passed may have been consumed, so it is set again.
        if std::mem::replace(&mut *self.timer.lock(), deadline) != deadline
            || deadline.is_some_and(|deadline| deadline <= Instant::now())
        {
            self.epoll.set_timer(deadline);
        }
        parker.park_in(&self.epoll.bell, || self.epoll.wait(events))
    }

    /// Delivers the events that are there now.
    pub fn turn(&self, events: &mut Events) {
        self.epoll.look(events);
        self.deliver(events);
    }

    /// If this thread is preempted with events in hand and their task is boosted, the task's next poll
    /// makes its system call again, and so needs none of them.
    pub fn deliver(&self, events: &mut Events) {
        for (token, ready) in events.drain() {
            let mut state = self.state.lock();
            // An event for a removed descriptor may reach its successor, which then only looks again.
            let Some(key) =
                Key::from_bits(token).filter(|&key| state.descriptors.get(key).is_some())
            else {
                continue;
            };
            let descriptor = &mut state.descriptors[key];
            let mut due = [None; 2];
            for index in (0..2).filter(|&index| ready[index]) {
                descriptor.ticks[index] += 1;
                due[index] = descriptor.waiters[index]
                    .first()
                    .map(|_| descriptor.ticks[index]);
            }
            if descriptor
                .waiters
                .iter()
                .all(|waiters| waiters.first().is_none())
            {
                descriptor.unwanted_edges = descriptor.unwanted_edges.saturating_add(1);
                if descriptor.unwanted_edges >= UNWANTED_EDGES {
                    self.unwatch(descriptor);
                }
            }
            drop(state);
            for (direction, tick) in Direction::BOTH.into_iter().zip(due) {
                if let Some(tick) = tick {
                    self.wake(key, direction, tick);
                }
            }
        }
    }

    /// Wakes, one at a time, those that began to wait before `tick`.
    fn wake(&self, key: DescriptorKey, direction: Direction, tick: Tick) {
        loop {
            let mut state = self.state.lock();
            let first = state
                .descriptors
                .get(key)
                .and_then(|descriptor| descriptor.waiters[direction as usize].first());
            let Some(first) = first.filter(|&first| state.waiters[first].since < tick) else {
                return;
            };
            let is_last = state.waiters[first].neighbours.next.is_none();
            let alarm = state.stop_waiting(first);
            drop(state);
            drop(alarm.and_then(|alarm| alarm.ring()));
            if is_last {
                return;
            }
        }
    }
}

impl State {
    fn stop_waiting(&mut self, waiter: WaiterKey) -> Option<Alarm> {
        let (descriptor, direction, alarm) = self.waiters[waiter].waiting.take()?;
        self.descriptors[descriptor].waiters[direction as usize].remove(&mut self.waiters, waiter);
        Some(alarm)
    }
}
