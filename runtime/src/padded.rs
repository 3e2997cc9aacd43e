//! Keeps what different cores write apart.

use std::ops::Deref;

/// A value on cache lines of its own. x86-64 fetches them in pairs.
#[derive(Default)]
#[repr(align(128))]
pub struct Padded<T>(pub T);

impl<T> Deref for Padded<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}
