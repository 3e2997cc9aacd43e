//! The atomics, thread-locals and threads of every crate. Under `--cfg loom` they are loom's, so that
//! the model checker runs the code that ships.

#[cfg(not(loom))]
pub use std::{
    sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, fence},
    thread::{self, LocalKey},
    thread_local,
};

#[cfg(loom)]
pub use {
    super::model::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64},
    super::model::thread,
    crate::model_thread_local as thread_local,
    loom::{sync::atomic::fence, thread::LocalKey},
};
