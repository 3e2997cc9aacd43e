//! The types that async-pi and tokio both have, with the same methods. One text is compiled for each.

#![allow(
    clippy::duplicate_mod,
    reason = "no trait could say what the two have in common as briefly"
)]

/// On async-pi.
#[path = "."]
pub mod ours {
    use async_pi::sync::{self, AsyncPiRwLock as RwLock, AsyncPiSemaphore as Semaphore};

    type On = crate::runtimes::AsyncPi;

    pub mod contended;
    pub mod free;
}

/// On tokio.
#[path = "."]
pub mod tokios {
    use tokio::sync::{self, RwLock, Semaphore};

    type On = crate::runtimes::Tokio;

    pub mod contended;
    pub mod free;
}
