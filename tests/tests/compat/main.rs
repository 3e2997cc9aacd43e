//! Programs written for tokio, run through `async_pi::compat`.

mod current_thread;
mod descriptors;
mod files;
mod processes;
mod runtime;
mod sockets;
mod timers;
