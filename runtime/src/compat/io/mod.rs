//! Tokio's I/O traits and helpers, which need no runtime, and our own of whatever does.
//!
//! [`split`], [`duplex`] and [`simplex`] hold a lock that does not inherit. Between tasks of different
//! levels, use a socket's own `into_split`, or a [pipe](super::net::unix::pipe).

mod always_ready;
pub(super) mod blocking;
mod descriptor;
pub(crate) mod fill;
pub(super) mod methods;
mod stdio;
pub mod unix;

// Whichever version of tokio the program has. The names of this module hide those that need its runtime.
#[doc(no_inline)]
pub use tokio::io::*;

pub use self::always_ready::{Empty, Repeat, Sink, empty, repeat, sink};
pub use self::stdio::{Stderr, Stdin, Stdout, stderr, stdin, stdout};
