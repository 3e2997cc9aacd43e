//! The values, each under a lock of its own. Values are numbered from 0, and a number gives its slot.
//!
//! A slot is locked before the audience, so that nobody waits for a clone while holding what all need.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

use async_pi_kernel::shim::AtomicU64;

use crate::audience::Audience;
use crate::pi_mutex::{PiMutex, PiMutexGuard};

pub(super) struct Ring<T> {
    slots: Box<[PiMutex<Slot<T>>]>,
    /// The number of the next value. It is written under the locks of that slot and of the audience.
    end: AtomicU64,
    pub audience: Audience,
    pub weak_senders: AtomicUsize,
}

// A clone that panics counts as a value received, and leaves the channel in order.
impl<T> std::panic::RefUnwindSafe for Ring<T> {}

struct Slot<T> {
    number: u64,
    /// How many receivers have yet to come to it.
    unread: usize,
    value: Option<T>,
}

impl<T> Ring<T> {
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        assert!(
            capacity > 0,
            "a broadcast channel needs a capacity of at least 1"
        );
        let (mut slots, len) = (
            Vec::new(),
            capacity.checked_next_power_of_two().unwrap_or(usize::MAX),
        );
        if let Err(error) = slots.try_reserve_exact(len) {
            panic!(
                "cannot make a broadcast channel of capacity {capacity}, which is allocated whole: {error}"
            );
        }
        slots.resize_with(len, || {
            PiMutex::named(
                "a value in a broadcast channel",
                Slot {
                    number: 0,
                    unread: 0,
                    value: None,
                },
            )
        });
        Self {
            slots: slots.into(),
            end: AtomicU64::new(0),
            audience: Audience::new("a broadcast channel"),
            weak_senders: AtomicUsize::new(0),
        }
    }

    #[inline]
    pub fn end(&self) -> u64 {
        self.end.load(Acquire)
    }

    /// The number of the oldest value that has not been overwritten.
    pub fn start(&self) -> u64 {
        self.end().saturating_sub(self.slots.len() as u64)
    }

    #[inline]
    fn slot(&self, number: u64) -> PiMutexGuard<'_, Slot<T>> {
        self.slots[number as usize & (self.slots.len() - 1)].lock()
    }

    /// Appends `value`, and returns how many receivers it is for. If that is none, hands it back.
    #[inline]
    pub fn push(&self, value: T) -> Result<usize, T> {
        loop {
            let number = self.end();
            let mut slot = self.slot(number);
            let audience = self.audience.lock();
            let unread = self.audience.receivers();
            if unread == 0 {
                return Err(value);
            }
            // Otherwise another sender was quicker.
            if self.end() == number {
                let overwritten = slot.value.replace(value);
                (slot.number, slot.unread) = (number, unread);
                audience.publish(|| {
                    self.end.store(number + 1, Release);
                    drop(slot);
                });
                drop(overwritten);
                return Ok(unread);
            }
        }
    }

    /// Counts one receiver as having come to a value that has been sent, unless that has been overwritten.
    #[inline]
    pub fn read(&self, number: u64) -> Option<Reading<'_, T>> {
        let slot = self.slot(number);
        (slot.number == number).then(|| Reading(Some(slot)))
    }

    /// How many values some receiver has yet to come to. They are the newest.
    pub fn unread(&self) -> usize {
        let (mut low, end) = (self.start(), self.end());
        let mut high = end;
        while low < high {
            let middle = low.midpoint(high);
            if self.slot(middle).unread == 0 {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        self.slots.len().min((end - low) as usize)
    }
}

/// One receiver's turn at a value. The last drops the value, after unlocking it.
pub(super) struct Reading<'a, T>(Option<PiMutexGuard<'a, Slot<T>>>);

impl<T> Reading<'_, T> {
    #[inline]
    pub fn value(&self) -> &T {
        let value = self.0.as_ref().and_then(|slot| slot.value.as_ref());
        value.expect("a value stays until all its receivers have had it")
    }
}

impl<T> Drop for Reading<'_, T> {
    #[inline]
    fn drop(&mut self) {
        let Some(mut slot) = self.0.take() else {
            return;
        };
        slot.unread -= 1;
        if slot.unread == 0 {
            let value = slot.value.take();
            drop(slot);
            drop(value);
        }
    }
}
