//! An oven's control loop with an HTTP interface, built from one source for async-pi and for tokio.
//!
//! The source is `program.rs`. All that the two builds do not share is in the two modules below.

#![expect(clippy::duplicate_mod, reason = "the same source is built twice")]

pub mod client;
pub mod oven;

use async_pi::Priority;

/// The priority of the loop on async-pi.
pub const LOOP_PRIORITY: Priority = Priority::realtime(80);

/// The program after its port.
#[path = "."]
pub mod on_async_pi {
    use async_pi::compat as tokio;

    fn spawn_loop<T: Send + 'static>(
        future: impl Future<Output = T> + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        async_pi::spawn(super::LOOP_PRIORITY, future)
    }

    mod program;
    pub use program::Controller;
}

/// The program before its port.
#[path = "."]
pub mod on_tokio {
    use ::tokio::{self, spawn as spawn_loop};

    mod program;
    pub use program::Controller;
}
