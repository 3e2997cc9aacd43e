//! A place for a value that is given at most once.

#![expect(
    clippy::disallowed_types,
    reason = "a `OnceLock` waits only for a second writer, and its users let in one at a time"
)]

use std::sync::OnceLock;

#[derive(Clone)]
pub(super) enum Slot<T> {
    /// A `OnceLock` cannot be filled in a constant.
    Given(T),
    Later(OnceLock<T>),
}

impl<T> Slot<T> {
    pub const fn empty() -> Self {
        Self::Later(OnceLock::new())
    }

    pub fn get(&self) -> Option<&T> {
        match self {
            Self::Given(value) => Some(value),
            Self::Later(cell) => cell.get(),
        }
    }

    pub fn get_mut(&mut self) -> Option<&mut T> {
        match self {
            Self::Given(value) => Some(value),
            Self::Later(cell) => cell.get_mut(),
        }
    }

    /// The caller holds a lock that keeps other writers out.
    pub fn set(&self, value: T) -> Result<(), T> {
        match self {
            Self::Given(_) => Err(value),
            Self::Later(cell) => cell.set(value),
        }
    }

    pub fn into_inner(self) -> Option<T> {
        match self {
            Self::Given(value) => Some(value),
            Self::Later(cell) => cell.into_inner(),
        }
    }
}

/// What both cells have. `$cell` has a field `slot`, and a constant function `over` that takes it.
macro_rules! impl_cell {
    ($cell:ident) => {
        impl<T> $cell<T> {
            /// An empty one.
            pub const fn new() -> Self {
                Self::over(Slot::empty())
            }

            /// The same as [`new`](Self::new).
            pub const fn const_new() -> Self {
                Self::new()
            }

            /// One that has `value`, if that is `Some`.
            pub fn new_with(value: Option<T>) -> Self {
                value.map_or_else(Self::new, Self::const_new_with)
            }

            /// One that has `value`.
            pub const fn const_new_with(value: T) -> Self {
                Self::over(Slot::Given(value))
            }

            /// Whether it has its value.
            pub fn initialized(&self) -> bool {
                self.get().is_some()
            }

            /// Its value, if it has one.
            pub fn get(&self) -> Option<&T> {
                self.slot.get()
            }

            /// Its value, if it has one.
            pub fn into_inner(self) -> Option<T> {
                self.slot.into_inner()
            }
        }

        impl<T> Default for $cell<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T> From<T> for $cell<T> {
            fn from(value: T) -> Self {
                Self::const_new_with(value)
            }
        }

        impl<T: Clone> Clone for $cell<T> {
            fn clone(&self) -> Self {
                Self::over(self.slot.clone())
            }
        }

        impl<T: PartialEq> PartialEq for $cell<T> {
            fn eq(&self, other: &Self) -> bool {
                self.get() == other.get()
            }
        }

        impl<T: Eq> Eq for $cell<T> {}

        impl<T: std::fmt::Debug> std::fmt::Debug for $cell<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($cell))
                    .field("value", &self.get())
                    .finish()
            }
        }
    };
}

pub(super) use impl_cell;
