//! A value that the first task to want it makes.

use std::convert::Infallible;
use std::error::Error;
use std::fmt;

use super::slot::{Slot, impl_cell};
use crate::sync::AsyncPiMutex;

/// A value that the first task to want it makes. The others wait, and lend that task their priority.
pub struct OnceCell<T> {
    slot: Slot<T>,
    maker: AsyncPiMutex<()>,
}

impl_cell!(OnceCell);

impl<T> OnceCell<T> {
    const fn over(slot: Slot<T>) -> Self {
        let maker = AsyncPiMutex::new(());
        Self { slot, maker }
    }

    /// Its value, if it has one.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.slot.get_mut()
    }

    /// Empties it.
    pub fn take(&mut self) -> Option<T> {
        std::mem::take(self).into_inner()
    }

    /// Gives it `value`, unless it has one or one is being made.
    pub fn set(&self, value: T) -> Result<(), SetError<T>> {
        match self.maker.try_lock() {
            Ok(_maker) => self.slot.set(value),
            Err(_) if self.initialized() => Err(value),
            Err(_) => return Err(SetError::InitializingError(value)),
        }
        .map_err(SetError::AlreadyInitializedError)
    }

    /// Its value, which `make` makes if nobody has.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped or panics, the next waiter makes the value.
    pub async fn get_or_init<F, Fut>(&self, make: F) -> &T
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = T>,
    {
        let make = || async { Ok::<_, Infallible>(make().await) };
        let Ok(value) = self.get_or_try_init(make).await;
        value
    }

    /// Like [`get_or_init`](Self::get_or_init), and as safe to cancel. An error leaves it empty.
    pub async fn get_or_try_init<E, F, Fut>(&self, make: F) -> Result<&T, E>
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = Result<T, E>>,
    {
        if !self.initialized() {
            let _maker = self.maker.lock().await;
            if !self.initialized() {
                let _ = self.slot.set(make().await?);
            }
        }
        Ok(self.get().expect("it was set above or before"))
    }
}

/// Why [`OnceCell::set`] gave its value back.
#[derive(Debug, PartialEq, Eq)]
pub enum SetError<T> {
    /// The cell has one.
    AlreadyInitializedError(T),
    /// One is being made.
    InitializingError(T),
}

impl<T> SetError<T> {
    /// Whether the cell has a value.
    pub fn is_already_init_err(&self) -> bool {
        matches!(self, Self::AlreadyInitializedError(_))
    }

    /// Whether a value is being made.
    pub fn is_initializing_err(&self) -> bool {
        matches!(self, Self::InitializingError(_))
    }
}

impl<T> fmt::Display for SetError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AlreadyInitializedError(_) => "the cell has a value already",
            Self::InitializingError(_) => "the cell's value is being made",
        })
    }
}

impl<T: fmt::Debug> Error for SetError<T> {}
