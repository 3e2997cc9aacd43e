//! The atomics, thread-locals and threads of both crates. Under `--cfg loom` they are loom's, so that
//! the model checker runs the code that ships.

#[cfg(loom)]
pub mod model;

#[cfg(not(loom))]
pub use std::{
    sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, fence},
    thread::{self, LocalKey},
    thread_local,
};

#[cfg(loom)]
pub use {
    self::model::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64},
    self::model::thread,
    crate::model_thread_local as thread_local,
    loom::{sync::atomic::fence, thread::LocalKey},
};
