//! One worker's timers, which any thread may cancel or fire.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use async_pi_graph::Alarm;
use async_pi_kernel::shim::{AtomicBool, AtomicU64};
use async_pi_kernel::{Guard, Key, Lock};

use super::clock::Moment;
use super::heap::{Entry, Heap};
use crate::padded::Padded;

/// How many new timers are sorted in one hold of the lock.
const BATCH: usize = 32;

pub type TimerKey = Key<Entry<Alarm>>;

pub struct Timers {
    heap: Lock<Heap<Alarm>>,
    /// The longest that a timer has been overdue when it fired, in nanoseconds.
    latest: AtomicU64,
    closed: AtomicBool,
    /// No timer is due before this. Every worker reads it before each poll, so cancelling does not write it.
    earliest: Padded<AtomicU64>,
}

impl Timers {
    pub fn new() -> Self {
        let timers = Self {
            heap: Lock::new(Heap::new()),
            latest: AtomicU64::new(0),
            closed: AtomicBool::new(false),
            earliest: Padded(AtomicU64::new(Moment::NEVER.0)),
        };
        // A boost can bring a timer to a lane that never had one, and should not meet the allocator.
        timers.reserve(1);
        timers
    }

    pub fn reserve(&self, timers: usize) {
        Heap::reserve(&self.heap, timers);
    }

    #[inline]
    pub fn earliest(&self) -> Moment {
        Moment(self.earliest.load(SeqCst))
    }

    /// Makes [`earliest`](Self::earliest) exact.
    pub fn refresh(&self) {
        if self.earliest() != Moment::NEVER {
            self.publish(&self.sorted());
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
        while !heap.has_room() {
            drop(heap);
            self.reserve(1);
            heap = self.heap.lock();
        }
        (heap.insert(at, alarm), self.advance_earliest(at))
    }

    /// Whether the timer has yet to fire, with an alarm that `serves`.
    pub fn is_set(&self, key: TimerKey, serves: impl FnOnce(&Alarm) -> bool) -> bool {
        self.heap.lock().get(key).is_some_and(serves)
    }

    /// Moves a timer, unless it has fired. Returns whether it has become the earliest.
    pub fn reschedule(&self, key: TimerKey, at: Moment) -> bool {
        let mut heap = self.heap.lock();
        if heap.get(key).is_none() {
            return false;
        }
        heap.reschedule(key, at);
        self.advance_earliest(at)
    }

    pub fn fire_now(&self, key: TimerKey) {
        ring(self.heap.lock(), key);
    }

    #[inline]
    pub fn remove(&self, key: TimerKey) {
        let mut heap = self.heap.lock();
        let alarm = heap.remove(key);
        drop(heap);
        drop(alarm);
    }

    /// Fires up to `limit` of the timers that are due at `now`, one at a time.
    pub fn fire(&self, now: Moment, limit: usize) {
        if self.earliest() > now {
            return;
        }
        for _ in 0..limit {
            let heap = self.sorted();
            let Some((at, key)) = heap.first().filter(|&(at, _)| at <= now) else {
                return self.publish(&heap);
            };
            let lateness = self.latest.load(Relaxed).max(now.0 - at.0);
            self.latest.store(lateness, Relaxed);
            ring(heap, key);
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
            match heap.first() {
                Some((_, key)) => ring(heap, key),
                None => return,
            }
        }
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.closed.load(SeqCst)
    }

    #[inline]
    fn sorted(&self) -> Guard<'_, Heap<Alarm>> {
        loop {
            let mut heap = self.heap.lock();
            if heap.sort(BATCH) {
                return heap;
            }
        }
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

    fn publish(&self, heap: &Heap<Alarm>) {
        let earliest = heap.first().map_or(Moment::NEVER, |(at, _)| at);
        if earliest != self.earliest() {
            self.earliest.store(earliest.0, SeqCst);
        }
    }
}

fn ring(mut heap: Guard<'_, Heap<Alarm>>, key: TimerKey) {
    let alarm = heap.take(key);
    drop(heap);
    // If this thread is preempted here and the task is boosted, its next poll reads the clock.
    alarm.inspect(Alarm::ring);
}
