//! References between entries, which are never freed and so are all `'static`.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::Ordering;

use async_pi_kernel::shim::AtomicU64;

/// A reference that one lock guards.
pub type Link<T> = Cell<Option<&'static T>>;

/// Whether both name the same entry, or neither names any.
#[inline]
pub fn same<T>(one: Option<&T>, other: Option<&T>) -> bool {
    one.map(ptr::from_ref) == other.map(ptr::from_ref)
}

/// A reference that anyone may read.
pub struct AtomicLink<T: 'static>(AtomicU64, PhantomData<&'static T>);

impl<T> AtomicLink<T> {
    pub const fn none() -> Self {
        Self(AtomicU64::new(0), PhantomData)
    }

    /// `order` must acquire.
    #[inline]
    pub fn load(&self, order: Ordering) -> Option<&'static T> {
        // SAFETY: only `store` writes the number.
        unsafe { from_bits(self.0.load(order)) }
    }

    /// `order` must release.
    #[inline]
    pub fn store(&self, entry: Option<&'static T>, order: Ordering) {
        self.0.store(entry.map_or(0, to_bits), order);
    }

    /// Stores `new` if `old` is there. Returns whether it was.
    pub fn replace(&self, old: Option<&'static T>, new: &'static T) -> bool {
        let (old, new) = (old.map_or(0, to_bits), to_bits(new));
        (self
            .0
            .compare_exchange(old, new, Ordering::AcqRel, Ordering::Relaxed))
        .is_ok()
    }
}

/// An entry's address, for an atomic word.
#[inline]
pub fn to_bits<T>(entry: &'static T) -> u64 {
    ptr::from_ref(entry).expose_provenance() as u64
}

/// # Safety
///
/// `bits` must be 0, or come from [`to_bits`] for this type.
#[inline]
pub unsafe fn from_bits<T>(bits: u64) -> Option<&'static T> {
    // SAFETY: the caller's promise.
    unsafe { ptr::with_exposed_provenance::<T>(bits as usize).as_ref() }
}
