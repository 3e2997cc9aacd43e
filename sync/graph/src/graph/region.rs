//! The graph's locks.
//!
//! Everything begins in the *main* region. The holder of its lock can do anything: when it comes to an entry
//! of a *side* region, it borrows that lock too, and keeps it to the end of the operation. The holder of a
//! side region's lock waits for no other region, so there is no deadlock. It can do only what
//! [`local`](super::local) has shown to stay inside.

use std::mem;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::Graph;
use async_pi_kernel::sys::process::fork_count;
use async_pi_kernel::{Guard, Lock, impatiently};

pub(super) const REGIONS: u8 = if cfg!(loom) { 3 } else { 32 };

static LOCKS: [Lock<Graph>; REGIONS as usize] = {
    // SAFETY: the loop replaces each of them.
    let mut locks = [const { Lock::new(unsafe { Graph::new(Region::MAIN, 0) }) }; REGIONS as usize];
    let mut index = 0;
    while index < REGIONS {
        // SAFETY: it goes behind that region's lock.
        let lock = Lock::new(unsafe { Graph::new(Region(index), 0) });
        mem::forget(mem::replace(&mut locks[index as usize], lock));
        index += 1;
    }
    locks
};

/// A bit for each side region that the holder of the main lock has borrowed. That lock guards it.
static BORROWED: AtomicU32 = AtomicU32::new(0);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Region(u8);

impl Region {
    pub const MAIN: Self = Self(0);

    #[inline]
    pub fn from_index(index: u8) -> Option<Self> {
        (index < REGIONS).then_some(Self(index))
    }

    #[inline]
    pub const fn index(self) -> u8 {
        self.0
    }

    /// Goes round the side regions.
    pub fn next_side(self) -> Self {
        Self(self.0 % (REGIONS - 1) + 1)
    }

    /// Locks it, if it is a side region.
    #[inline]
    pub fn lock_side(self) -> Option<Guard<'static, Graph>> {
        (self != Self::MAIN).then(|| LOCKS[usize::from(self.0)].lock())
    }

    /// Has the caller hold this region's lock for as long as it holds the main one.
    ///
    /// # Safety
    ///
    /// The caller must hold the main lock.
    #[inline]
    pub unsafe fn borrow(self) {
        let (borrowed, bit) = (BORROWED.load(Relaxed), 1 << self.0);
        if borrowed & bit == 0
            && let Some(guard) = impatiently(|| self.lock_side())
        {
            mem::forget(guard);
            BORROWED.store(borrowed | bit, Relaxed);
        }
    }
}

/// Holds the main lock, and through it the whole graph.
pub(super) struct Whole(Guard<'static, Graph>);

impl Whole {
    #[inline]
    pub fn lock() -> Self {
        Self(LOCKS[0].lock())
    }

    #[inline(never)]
    fn give_back(&mut self) {
        let mut borrowed = BORROWED.load(Relaxed);
        BORROWED.store(0, Relaxed);
        while borrowed != 0 {
            // SAFETY: this thread forgot the guard in `borrow`. Every reference that it got that way
            // borrowed `self`, and so has ended.
            unsafe { LOCKS[borrowed.trailing_zeros() as usize].unlock_forgotten() };
            borrowed &= borrowed - 1;
        }
    }
}

impl Deref for Whole {
    type Target = Graph;

    #[inline]
    fn deref(&self) -> &Graph {
        &self.0
    }
}

impl DerefMut for Whole {
    #[inline]
    fn deref_mut(&mut self) -> &mut Graph {
        &mut self.0
    }
}

impl Drop for Whole {
    #[inline]
    fn drop(&mut self) {
        if BORROWED.load(Relaxed) != 0 {
            self.give_back();
        }
    }
}

/// Forgets everything.
///
/// # Safety
///
/// Nobody may be using the graph.
pub unsafe fn reset() {
    BORROWED.store(0, Relaxed);
    for (index, lock) in (0..).zip(&LOCKS) {
        // SAFETY: the caller's promise, and the new graph goes behind its region's lock.
        unsafe { lock.reset(Graph::new(Region(index), fork_count())) };
    }
}
