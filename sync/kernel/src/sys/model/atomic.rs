//! Atomics that can be made in a constant, and are loom's all the same.
//!
//! Loom's own belong to one execution, and may only be used by threads that have seen them made. So
//! each execution begins by making a pool of them, all zero, and an atomic here takes one at its first
//! use. That holds the difference from the initial value, so statics start every execution afresh.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::rc::Rc;
use std::sync::atomic::Ordering::{self, Relaxed, Release, SeqCst};
use std::thread::panicking;

use super::kernel;

const POOL_SIZE: usize = 160;
/// Too far from any id, count or time to be met by chance.
const ABSENT: u64 = 0xA5A5_5A5A_A5A5_5A5A;

std::thread_local! {
    /// Loom runs all the threads of a model on one real thread.
    static POOL: RefCell<Pool> = RefCell::default();
}

#[derive(Default)]
struct Pool {
    /// The number of the first location. No number is used again in a later execution.
    first: usize,
    locations: Vec<Rc<Location>>,
    taken: usize,
}

struct Location {
    checked: loom::sync::atomic::AtomicU64,
    /// What was written last. A panicking thread uses only this, as loom may have given up by then.
    latest: Cell<u64>,
}

pub(super) fn begin_execution() {
    static NEXT: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(1);
    let location = |_| {
        Rc::new(Location {
            checked: loom::sync::atomic::AtomicU64::new(0),
            latest: Cell::new(0),
        })
    };
    POOL.set(Pool {
        first: NEXT.fetch_add(POOL_SIZE, Relaxed),
        locations: (0..POOL_SIZE).map(location).collect(),
        taken: 0,
    });
}

/// What an [`Atomic`] can hold.
pub trait Value: Copy + Eq + Into<u64> {
    /// The value that is in the low bits of `bits`.
    fn truncate(bits: u64) -> Self;
}

macro_rules! integer_values {
    ($($integer:ty),*) => {$(
        impl Value for $integer {
            fn truncate(bits: u64) -> Self {
                bits as Self
            }
        }
    )*};
}

integer_values!(u8, u32, u64);

impl Value for bool {
    fn truncate(bits: u64) -> Self {
        bits & 1 != 0
    }
}

/// Stands in for std's type of this name.
pub type AtomicBool = Atomic<bool>;
/// Stands in for std's type of this name.
pub type AtomicU8 = Atomic<u8>;
/// Stands in for std's type of this name.
pub type AtomicU32 = Atomic<u32>;
/// Stands in for std's type of this name.
pub type AtomicU64 = Atomic<u64>;

/// An atomic with std's methods.
#[derive(Default)]
pub struct Atomic<T> {
    initial: T,
    /// The number of its location, which is stale if it is below the pool's first.
    number: std::sync::atomic::AtomicUsize,
}

impl<T: Value> Atomic<T> {
    pub const fn new(initial: T) -> Self {
        Self {
            initial,
            number: std::sync::atomic::AtomicUsize::new(0),
        }
    }

    pub fn load(&self, order: Ordering) -> T {
        // Loom lets a `SeqCst` load see stale values, which would break every protocol that relies on
        // one. A failed exchange always sees the latest.
        if order == SeqCst || panicking() {
            return self.update(order, order, |_| None).unwrap_or_else(|is| is);
        }
        kernel::step();
        self.decode(self.location().checked.load(order))
    }

    pub fn store(&self, value: T, order: Ordering) {
        // As an exchange, so that all writes to a location have one order. It must not acquire.
        self.swap(value, if order == SeqCst { Release } else { order });
    }

    pub fn compare_exchange(
        &self,
        expected: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        self.update(success, failure, |old| (old == expected).then_some(new))
    }

    pub fn swap(&self, value: T, order: Ordering) -> T {
        self.combine(value, order, |_, new| new)
    }

    pub fn fetch_or(&self, value: T, order: Ordering) -> T {
        self.combine(value, order, |old, bits| old | bits)
    }

    pub fn fetch_and(&self, value: T, order: Ordering) -> T {
        self.combine(value, order, |old, value| old & value)
    }

    pub fn fetch_add(&self, value: T, order: Ordering) -> T {
        self.combine(value, order, u64::wrapping_add)
    }

    pub fn fetch_sub(&self, value: T, order: Ordering) -> T {
        self.combine(value, order, u64::wrapping_sub)
    }

    pub fn fetch_max(&self, value: T, order: Ordering) -> T {
        self.combine(value, order, u64::max)
    }

    pub fn fetch_min(&self, value: T, order: Ordering) -> T {
        self.combine(value, order, u64::min)
    }

    fn combine(&self, value: T, order: Ordering, operation: fn(u64, u64) -> u64) -> T {
        let change = |old: T| Some(T::truncate(operation(old.into(), value.into())));
        self.update(order, Relaxed, change).unwrap_or_else(|is| is)
    }

    /// Like std's `fetch_update`. No other thread runs between its effect and the caller's next use of
    /// an atomic, so a system call built on it is one step.
    pub(crate) fn update(
        &self,
        success: Ordering,
        failure: Ordering,
        change: impl Fn(T) -> Option<T>,
    ) -> Result<T, T> {
        let location = self.location();
        if !panicking() {
            kernel::step();
        }
        loop {
            let old = location.latest.get();
            let new = change(self.decode(old)).map(|new| self.encode(new));
            // Other threads may run at the start of an exchange, and make `old` stale.
            if !panicking() {
                // To read without writing, it expects what no location holds.
                let (expected, written) = new.map_or((ABSENT, ABSENT), |new| (old, new));
                let (Ok(seen) | Err(seen)) =
                    (location.checked).compare_exchange(expected, written, success, failure);
                assert_eq!(
                    seen,
                    location.latest.get(),
                    "the model does not repeat its steps: does it read a clock?"
                );
            }
            if location.latest.get() == old {
                location.latest.set(new.unwrap_or(old));
                return new.map(|_| self.decode(old)).ok_or(self.decode(old));
            }
        }
    }

    fn encode(&self, value: T) -> u64 {
        value.into() ^ self.initial.into()
    }

    fn decode(&self, bits: u64) -> T {
        T::truncate(bits ^ self.initial.into())
    }

    fn location(&self) -> Rc<Location> {
        POOL.with_borrow_mut(|pool| {
            assert!(pool.first != 0, "an atomic was used outside `model::check`");
            if self.number.load(Relaxed) < pool.first {
                assert!(pool.taken < POOL_SIZE, "out of atomics: raise POOL_SIZE");
                self.number.store(pool.first + pool.taken, Relaxed);
                pool.taken += 1;
            }
            pool.locations[self.number.load(Relaxed) - pool.first].clone()
        })
    }
}

impl<T> fmt::Debug for Atomic<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Atomic").finish_non_exhaustive()
    }
}
