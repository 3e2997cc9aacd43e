//! The value and its version.

use std::ops::Deref;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use async_pi_graph::policy::{ReadGuard, ThreadRwLock};
use async_pi_kernel::shim::AtomicU64;

use crate::audience::Audience;

pub(super) struct Shared<T> {
    value: ThreadRwLock<T>,
    /// How often the value has changed. It is written under the value's lock.
    version: AtomicU64,
    pub audience: Audience,
}

// A panic in a closure leaves the value as that left it, and the channel in order.
impl<T> std::panic::RefUnwindSafe for Shared<T> {}

impl<T> Shared<T> {
    pub const fn new(value: T) -> Self {
        Self {
            value: ThreadRwLock::new(value, "the value of a watch channel"),
            version: AtomicU64::new(0),
            audience: Audience::new("a watch channel"),
        }
    }

    #[inline]
    pub fn version(&self) -> u64 {
        let version = self.version.load(Acquire);
        self.audience.let_sender_finish();
        version
    }

    /// The value, and whether its version differs from `seen`, which it brings up to date.
    #[inline]
    pub fn borrow(&self, seen: Option<&mut u64>) -> Ref<'_, T> {
        let value = self.value.read();
        let version = self.version();
        let has_changed = seen.is_some_and(|seen| std::mem::replace(seen, version) != version);
        Ref { value, has_changed }
    }

    #[inline]
    pub fn modify(&self, modify: impl FnOnce(&mut T) -> bool) -> bool {
        let mut value = self.value.write();
        let is_modified = modify(&mut value);
        if is_modified {
            self.audience.lock().publish(|| {
                self.version.store(self.version.load(Relaxed) + 1, Release);
                drop(value);
            });
        }
        is_modified
    }
}

/// Borrows the value of a [`channel`](super::channel). Senders wait for it, and boost its task or thread.
#[derive(Debug)]
pub struct Ref<'a, T> {
    value: ReadGuard<'a, T>,
    has_changed: bool,
}

impl<T> Ref<'_, T> {
    /// Whether the receiver had not seen this value before. For a sender's borrow, it is false.
    pub fn has_changed(&self) -> bool {
        self.has_changed
    }
}

impl<T> Deref for Ref<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}
