//! The runtime's system calls, behind safe functions.

pub mod cpus;
pub mod epoll;
pub mod memory;
pub mod thread;
