//! Locks that inherit priority.
