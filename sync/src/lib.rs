//! Locks that inherit priority.

pub mod posix;
