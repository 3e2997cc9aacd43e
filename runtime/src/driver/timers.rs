//! A driver's timers: a binary heap in which each entry knows its position, so that cancelling one
//! leaves nothing behind.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use async_pi_graph::Alarm;
use async_pi_kernel::shim::AtomicU64;
use async_pi_kernel::{Growable, Guard, Key, Lock, Pages, Table};

/// A time, as nanoseconds since a driver was made, so that it fits an atomic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub u64);

impl Moment {
    pub const NEVER: Self = Self(u64::MAX);
}

pub type TimerKey = Key<Timer>;

pub struct Timer {
    /// Its index in the heap, and its alarm, until it fires.
    set: Option<(usize, Alarm)>,
}

#[derive(Clone, Copy)]
struct Due {
    at: Moment,
    /// Timers with one deadline fire in the order they were set.
    order: u64,
    key: TimerKey,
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
    epoch: Instant,
    earliest: AtomicU64,
    /// The longest that a timer has been overdue when it fired, in nanoseconds.
    latest: AtomicU64,
}

impl Timers {
    pub fn new() -> Self {
        let timers = Self {
            heap: Lock::default(),
            epoch: Instant::now(),
            earliest: AtomicU64::new(Moment::NEVER.0),
            latest: AtomicU64::new(0),
        };
        // A boost can bring a timer to a lane that never had one, and should not meet the allocator.
        timers.reserve(1);
        timers
    }

    pub fn reserve(&self, timers: usize) {
        self.heap.lock_with_room(timers, |heap| &mut heap.timers);
        self.heap.lock_with_room(timers, |heap| &mut heap.due);
    }

    pub fn moment(&self, instant: Instant) -> Moment {
        Moment(
            instant
                .saturating_duration_since(self.epoch)
                .as_nanos()
                .try_into()
                .unwrap_or(u64::MAX),
        )
    }

    pub fn instant(&self, moment: Moment) -> Option<Instant> {
        self.epoch
            .checked_add(Duration::from_nanos(moment.0))
            .filter(|_| moment != Moment::NEVER)
    }

    #[inline]
    pub fn earliest(&self) -> Moment {
        Moment(self.earliest.load(SeqCst))
    }

    pub fn worst_lateness(&self) -> Duration {
        Duration::from_nanos(self.latest.load(Relaxed))
    }

    /// Sets a timer. The caller has to [`remove`](Self::remove) it, whether it fires or not.
    pub fn insert(&self, at: Moment, alarm: Alarm) -> TimerKey {
        let mut heap = self.heap.lock();
        while heap.timers.room().min(heap.due.room()) == 0 {
            drop(heap);
            self.reserve(1);
            heap = self.heap.lock();
        }
        let position = heap.due.len();
        let key = heap.timers.insert(Timer {
            set: Some((position, alarm)),
        });
        heap.next_order += 1;
        let order = heap.next_order;
        heap.due.push(Due { at, order, key });
        heap.settle(position);
        self.publish(&heap);
        key
    }

    /// Whether the timer has yet to fire, with an alarm that `serves`.
    pub fn is_set(&self, key: TimerKey, serves: impl FnOnce(&Alarm) -> bool) -> bool {
        self.heap.lock().timers[key]
            .set
            .as_ref()
            .is_some_and(|(_, alarm)| serves(alarm))
    }

    /// Moves a timer, unless it has fired.
    pub fn reschedule(&self, key: TimerKey, at: Moment) {
        let mut heap = self.heap.lock();
        if let Some((position, _)) = heap.timers[key].set {
            heap.due[position].at = at;
            heap.settle(position);
            self.publish(&heap);
        }
    }

    pub fn fire_now(&self, key: TimerKey) {
        self.ring(self.heap.lock(), key);
    }

    fn ring(&self, mut heap: Guard<'_, Heap>, key: TimerKey) {
        let alarm = heap.unset(key);
        self.publish(&heap);
        drop(heap);
        // If this thread is preempted here and the task is boosted, its next poll reads the clock.
        drop(alarm.and_then(|alarm| alarm.ring()));
    }

    pub fn remove(&self, key: TimerKey) {
        let mut heap = self.heap.lock();
        let alarm = heap.unset(key);
        heap.timers.remove(key);
        self.publish(&heap);
        drop(heap);
        drop(alarm);
    }

    /// Fires up to `limit` of the timers that are due at `now`, one at a time.
    pub fn fire(&self, now: Instant, limit: usize) {
        let now = self.moment(now);
        for _ in 0..limit {
            if self.earliest() > now {
                return;
            }
            let heap = self.heap.lock();
            let Some(&first) = heap.due.get(0).filter(|first| first.at <= now) else {
                return;
            };
            self.latest
                .store(self.latest.load(Relaxed).max(now.0 - first.at.0), Relaxed);
            self.ring(heap, first.key);
        }
    }

    fn publish(&self, heap: &Heap) {
        let earliest = heap.due.get(0).map_or(Moment::NEVER, |first| first.at);
        if earliest != self.earliest() {
            self.earliest.store(earliest.0, SeqCst);
        }
    }
}

impl Heap {
    fn unset(&mut self, key: TimerKey) -> Option<Alarm> {
        let (position, alarm) = self.timers[key].set.take()?;
        if let Some(last) = self.due.pop().filter(|last| last.key != key) {
            self.due[position] = last;
            self.settle(position);
        }
        Some(alarm)
    }

    /// Moves the entry at `position` up or down to where it belongs.
    fn settle(&mut self, mut position: usize) {
        let rank = |due: &Due| (due.at, due.order);
        let moving = self.due[position];
        loop {
            let parent = position.checked_sub(1).map(|index| index / 2);
            let later_parent = parent.filter(|&parent| rank(&self.due[parent]) > rank(&moving));
            let earlier_child = || {
                let children = (2 * position + 1..self.due.len()).take(2);
                children
                    .min_by_key(|&child| rank(&self.due[child]))
                    .filter(|&child| rank(&self.due[child]) < rank(&moving))
            };
            let Some(next) = later_parent.or_else(earlier_child) else {
                break;
            };
            self.place(position, self.due[next]);
            position = next;
            self.due[position] = moving;
        }
        self.place(position, moving);
    }

    fn place(&mut self, position: usize, due: Due) {
        self.due[position] = due;
        if let Some((known, _)) = &mut self.timers[due.key].set {
            *known = position;
        }
    }
}
