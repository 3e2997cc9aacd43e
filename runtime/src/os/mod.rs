//! The runtime's system calls, behind safe functions.

pub mod epoll;
pub mod memory;
pub mod signal;
pub mod spawner;
pub mod std_key;
#[cfg_attr(loom, path = "thread_in_model.rs")]
pub mod thread;
