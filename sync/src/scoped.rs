//! A thread-local reference that lasts for one call.

use std::cell::Cell;
use std::ptr::NonNull;

/// Lends a reference to everything that a closure calls. Meant for a `thread_local!`.
#[derive(Debug)]
pub struct Scoped<T>(Cell<Option<NonNull<T>>>);

impl<T> Scoped<T> {
    /// With nothing lent.
    #[expect(clippy::new_without_default, reason = "only used in constants")]
    pub const fn new() -> Self {
        Self(Cell::new(None))
    }

    /// Runs `body` with `value` lent.
    #[inline]
    pub fn set<R>(&self, value: &T, body: impl FnOnce() -> R) -> R {
        with_value(&self.0, Some(NonNull::from(value)), body)
    }

    /// Gives `body` the innermost value lent.
    #[inline]
    pub fn with<R>(&self, body: impl FnOnce(Option<&T>) -> R) -> R {
        // SAFETY: a pointer is here only while the `set` that borrowed its target runs, further up
        // this thread's stack, and the reference cannot escape `body`.
        body(self.0.get().map(|value| unsafe { value.as_ref() }))
    }
}

/// Runs `body` with `value` in `cell`, and puts the old one back even after a panic.
#[inline]
pub fn with_value<T: Copy, R>(cell: &Cell<T>, value: T, body: impl FnOnce() -> R) -> R {
    struct Restore<'a, T: Copy>(&'a Cell<T>, T);
    impl<T: Copy> Drop for Restore<'_, T> {
        #[inline]
        fn drop(&mut self) {
            self.0.set(self.1);
        }
    }
    let _restore = Restore(cell, cell.replace(value));
    body()
}
