//! Programs written for tokio, run through `async_pi::compat`.

mod cells;
mod current_thread;
mod descriptors;
mod files;
mod local;
mod priorities;
mod processes;
mod runtime;
mod sockets;
mod timers;
