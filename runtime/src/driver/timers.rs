//! A heap of timers in which each entry knows its position, so that cancelling one leaves nothing behind.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use async_pi_graph::Alarm;
use async_pi_kernel::shim::{AtomicBool, AtomicU64};
use async_pi_kernel::{Growable, Guard, Key, Lock, Pages, Table};

use super::clock::Moment;
use crate::padded::Padded;

/// The children of an entry. Four make the heap half as deep as two, and lie side by side in memory.
const CHILDREN: usize = 4;

pub type TimerKey = Key<Timer>;

pub struct Timer {
    /// Its index in the heap, until it fires.
    position: usize,
    /// Taken when it fires.
    alarm: Option<Alarm>,
}

#[derive(Clone, Copy)]
struct Due {
    at: Moment,
    /// Timers with one deadline fire in the order they were set.
    order: u64,
    key: TimerKey,
}

impl Due {
    #[inline]
    fn rank(&self) -> u128 {
        u128::from(self.at.0) << 64 | u128::from(self.order)
    }
}

impl Default for Due {
    fn default() -> Self {
        Self {
            at: Moment::NEVER,
            order: 0,
            key: Key::FIRST,
        }
    }
}

#[derive(Default)]
struct Heap {
    timers: Table<Timer>,
    due: Pages<Due>,
    next_order: u64,
}

pub struct Timers {
    heap: Lock<Heap>,
    /// The longest that a timer has been overdue when it fired, in nanoseconds.
    latest: AtomicU64,
    closed: AtomicBool,
    /// No timer is due before this. Every worker reads it before each poll, so cancelling does not write it.
    earliest: Padded<AtomicU64>,
}

impl Timers {
    pub fn new() -> Self {
        let timers = Self {
            heap: Lock::default(),
            latest: AtomicU64::new(0),
            closed: AtomicBool::new(false),
            earliest: Padded(AtomicU64::new(Moment::NEVER.0)),
        };
        // A boost can bring a timer to a lane that never had one, and should not meet the allocator.
        timers.reserve(1);
        timers
    }

    pub fn reserve(&self, timers: usize) {
        self.heap.lock_with_room(timers, |heap| &mut heap.timers);
        self.heap.lock_with_room(timers, |heap| &mut heap.due);
    }

    #[inline]
    pub fn earliest(&self) -> Moment {
        Moment(self.earliest.load(SeqCst))
    }

    /// Makes [`earliest`](Self::earliest) exact.
    pub fn refresh(&self) {
        if self.earliest() != Moment::NEVER {
            self.publish(&self.heap.lock());
        }
    }

    pub fn worst_lateness(&self) -> Duration {
        Duration::from_nanos(self.latest.load(Relaxed))
    }

    /// Sets a timer. The caller has to [`remove`](Self::remove) it, whether it fires or not.
    ///
    /// Also returns whether it is the earliest, which a thread that sleeps on the driver has to be told.
    #[inline]
    pub fn insert(&self, at: Moment, alarm: Alarm) -> (TimerKey, bool) {
        let mut heap = self.heap.lock();
        while heap.timers.room().min(heap.due.room()) == 0 {
            drop(heap);
            self.reserve(1);
            heap = self.heap.lock();
        }
        let (position, alarm) = (heap.due.len(), Some(alarm));
        let key = heap.timers.insert(Timer { position, alarm });
        heap.next_order += 1;
        let order = heap.next_order;
        let due = Due { at, order, key };
        heap.due.push(due);
        heap.settle(position, due);
        (key, self.advance_earliest(at))
    }

    /// Whether the timer has yet to fire, with an alarm that `serves`.
    pub fn is_set(&self, key: TimerKey, serves: impl FnOnce(&Alarm) -> bool) -> bool {
        self.heap.lock().timers[key]
            .alarm
            .as_ref()
            .is_some_and(serves)
    }

    /// Moves a timer, unless it has fired. Returns whether it has become the earliest.
    pub fn reschedule(&self, key: TimerKey, at: Moment) -> bool {
        let mut heap = self.heap.lock();
        let Timer {
            position,
            alarm: Some(_),
        } = heap.timers[key]
        else {
            return false;
        };
        let due = Due {
            at,
            ..heap.due[position]
        };
        heap.settle(position, due);
        self.advance_earliest(at)
    }

    pub fn fire_now(&self, key: TimerKey) {
        ring(self.heap.lock(), key);
    }

    #[inline]
    pub fn remove(&self, key: TimerKey) {
        let mut heap = self.heap.lock();
        let alarm = heap.unset(key);
        heap.timers.remove(key);
        drop(heap);
        drop(alarm);
    }

    /// Fires up to `limit` of the timers that are due at `now`, one at a time.
    pub fn fire(&self, now: Moment, limit: usize) {
        if self.earliest() > now {
            return;
        }
        for _ in 0..limit {
            let heap = self.heap.lock();
            let Some(&first) = heap.due.get(0).filter(|first| first.at <= now) else {
                return self.publish(&heap);
            };
            let lateness = self.latest.load(Relaxed).max(now.0 - first.at.0);
            self.latest.store(lateness, Relaxed);
            ring(heap, first.key);
        }
    }

    /// Fires every timer. Whoever sets one later finds it [closed](Self::is_closed) afterwards.
    pub fn close(&self) {
        self.closed.store(true, SeqCst);
        self.fire_all();
    }

    /// Fires every timer, due or not.
    pub fn fire_all(&self) {
        loop {
            let heap = self.heap.lock();
            match heap.due.get(0) {
                Some(&first) => ring(heap, first.key),
                None => return,
            }
        }
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.closed.load(SeqCst)
    }

    /// The caller holds the lock.
    #[inline]
    fn advance_earliest(&self, at: Moment) -> bool {
        let advances = at < self.earliest();
        if advances {
            self.earliest.store(at.0, SeqCst);
        }
        advances
    }

    fn publish(&self, heap: &Heap) {
        let earliest = heap.due.get(0).map_or(Moment::NEVER, |first| first.at);
        if earliest != self.earliest() {
            self.earliest.store(earliest.0, SeqCst);
        }
    }
}

fn ring(mut heap: Guard<'_, Heap>, key: TimerKey) {
    let alarm = heap.unset(key);
    drop(heap);
    // If this thread is preempted here and the task is boosted, its next poll reads the clock.
    drop(alarm.and_then(|alarm| alarm.ring()));
}

impl Heap {
    #[inline]
    fn unset(&mut self, key: TimerKey) -> Option<Alarm> {
        let timer = &mut self.timers[key];
        let (position, alarm) = (timer.position, timer.alarm.take()?);
        if let Some(last) = self.due.pop().filter(|last| last.key != key) {
            self.settle(position, last);
        }
        Some(alarm)
    }

    /// Puts `moving` where it belongs, going up or down from the free place at `position`.
    fn settle(&mut self, mut position: usize, moving: Due) {
        while let Some(parent) = position.checked_sub(1).map(|index| index / CHILDREN)
            && self.due[parent].rank() > moving.rank()
        {
            self.place(position, self.due[parent]);
            position = parent;
        }
        while let Some(child) = self.first_child(position)
            && self.due[child].rank() < moving.rank()
        {
            self.place(position, self.due[child]);
            position = child;
        }
        self.place(position, moving);
    }

    /// The child of `position` that is due first.
    #[inline]
    fn first_child(&self, position: usize) -> Option<usize> {
        let first = CHILDREN * position + 1;
        (first..self.due.len().min(first + CHILDREN)).min_by_key(|&child| self.due[child].rank())
    }

    #[inline]
    fn place(&mut self, position: usize, due: Due) {
        self.due[position] = due;
        self.timers[due.key].position = position;
    }
}
