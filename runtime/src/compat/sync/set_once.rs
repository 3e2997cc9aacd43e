//! A value that tasks can wait for.

use std::error::Error;
use std::fmt;
use std::pin::pin;

use super::slot::{Slot, impl_cell};
use crate::sync::{Notify, PiMutex};

/// A value that is set once, and that tasks can wait for. They lend to nobody.
pub struct SetOnce<T> {
    slot: Slot<T>,
    setter: PiMutex<()>,
    is_set: Notify,
}

impl_cell!(SetOnce);

impl<T> SetOnce<T> {
    const fn over(slot: Slot<T>) -> Self {
        Self {
            slot,
            setter: PiMutex::new(()),
            is_set: Notify::const_new(),
        }
    }

    /// Gives it `value` and wakes those who wait, unless it has one.
    pub fn set(&self, value: T) -> Result<(), SetOnceError<T>> {
        let setter = self.setter.lock();
        self.slot.set(value).map_err(SetOnceError)?;
        drop(setter);
        self.is_set.notify_waiters();
        Ok(())
    }

    /// Waits until it has its value.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing.
    pub async fn wait(&self) -> &T {
        loop {
            // Made first, so that it hears of a value that is set after the look below.
            let is_set = pin!(self.is_set.notified());
            match self.get() {
                Some(value) => return value,
                None => is_set.await,
            }
        }
    }
}

/// The [`SetOnce`] has a value already. This is the one that was refused.
#[derive(Debug, PartialEq, Eq)]
pub struct SetOnceError<T>(pub T);

impl<T> fmt::Display for SetOnceError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the value has been set already")
    }
}

impl<T: fmt::Debug> Error for SetOnceError<T> {}
