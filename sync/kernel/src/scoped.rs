//! Thread-local values that last for one call.
//!
//! These take the key, so that the call runs outside `LocalKey::with`. With a large closure that function is
//! not inlined, and then reaches the variable through a function pointer.

use std::cell::Cell;
use std::ptr::NonNull;

use crate::sys::shim::LocalKey;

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
    #[inline(always)]
    pub fn set<R>(key: &'static LocalKey<Self>, value: &T, body: impl FnOnce() -> R) -> R {
        let replace = |new| key.with(|scoped| scoped.0.replace(new));
        replacing(replace, Some(NonNull::from(value)), body)
    }

    /// Runs `body` with nothing lent.
    pub fn unset<R>(key: &'static LocalKey<Self>, body: impl FnOnce() -> R) -> R {
        replacing(|new| key.with(|scoped| scoped.0.replace(new)), None, body)
    }

    /// Gives `body` the innermost value lent.
    #[inline(always)]
    pub fn with<R>(key: &'static LocalKey<Self>, body: impl FnOnce(Option<&T>) -> R) -> R {
        let lent = key.with(|scoped| scoped.0.get());
        // SAFETY: a pointer is there only while the `set` that borrowed its target runs, further up
        // this thread's stack, and the reference cannot escape `body`.
        body(lent.map(|value| unsafe { value.as_ref() }))
    }
}

/// Runs `body` with `value` under `key`, and puts the old one back even after a panic.
#[inline(always)]
pub fn with_value<T: Copy, R>(
    key: &'static LocalKey<Cell<T>>,
    value: T,
    body: impl FnOnce() -> R,
) -> R {
    replacing(|new| key.with(|cell| cell.replace(new)), value, body)
}

#[inline(always)]
fn replacing<T: Copy, R>(replace: impl Fn(T) -> T, value: T, body: impl FnOnce() -> R) -> R {
    struct Restore<T: Copy, F: Fn(T) -> T>(T, F);
    impl<T: Copy, F: Fn(T) -> T> Drop for Restore<T, F> {
        #[inline(always)]
        fn drop(&mut self) {
            (self.1)(self.0);
        }
    }
    let _restore = Restore(replace(value), replace);
    body()
}
