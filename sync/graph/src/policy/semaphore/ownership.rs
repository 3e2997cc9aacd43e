//! Where a semaphore has noted an owner.

use super::SLOTS;
use crate::graph::Hold;
use crate::link;

/// Names the owner of some permits, and not their number. Hand it back to the semaphore that it came from.
///
/// It is one word, so that a guard travels in registers: 0, one more than a slot's index, or a hold's address.
#[derive(Debug)]
pub struct Ownership(u64);

pub(super) enum Record {
    None,
    Slot(usize),
    Hold(&'static Hold),
}

impl Ownership {
    /// For permits that nobody owns.
    pub const NOBODY: Self = Self(0);

    #[inline]
    pub(super) fn by_slot(index: usize) -> Self {
        Self(index as u64 + 1)
    }

    #[inline]
    pub(super) fn by_hold(hold: &'static Hold) -> Self {
        Self(link::to_bits(hold))
    }

    #[inline]
    pub(super) fn record(&self) -> Record {
        match self.0.wrapping_sub(1) {
            index if index < SLOTS as u64 => Record::Slot(index as usize),
            // SAFETY: any other number is 0, or comes from `by_hold`.
            _ => unsafe { link::from_bits(self.0) }.map_or(Record::None, Record::Hold),
        }
    }
}
