//! Child processes. It needs Linux 5.3, for `pidfd_open`, and installs no signal handler.
//!
//! A child is never real-time, whichever task starts it, and waiting for one lends it nothing.

mod child;
mod command;
mod stdio;

pub use self::child::Child;
pub use self::command::Command;
pub use self::stdio::{ChildStderr, ChildStdin, ChildStdout};
