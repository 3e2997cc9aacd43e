//! Why a value was not sent or will not change.

use std::error::Error;
use std::fmt;

use crate::opaque_debug::opaque_debug;

/// There are no receivers. Holds the value that was not sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SendError<T>(pub T);

/// There are no senders, so the value will not change again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecvError(pub(super) ());

opaque_debug!(SendError<T>);

impl<T> fmt::Display for SendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("nobody watches the channel")
    }
}

impl fmt::Display for RecvError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the watched value has no senders left")
    }
}

impl<T> Error for SendError<T> {}
impl Error for RecvError {}
