//! The atomics and thread-locals of both crates. Under `--cfg loom` they are loom's, so that the
//! model checker runs the code that ships.

pub use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, fence};
pub use std::thread_local;
