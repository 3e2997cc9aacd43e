//! Why a value was not sent or received.

use std::error::Error;
use std::fmt;

use crate::opaque_debug::opaque_debug;

/// There are no receivers. Holds the value that was not sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SendError<T>(pub T);

/// Why [`recv`](super::Receiver::recv) has no value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RecvError {
    /// It has had all, and there are no senders.
    Closed,
    /// So many were overwritten before it came to them. The next call gives the oldest that is left.
    Lagged(u64),
}

/// Why [`try_recv`](super::Receiver::try_recv) has no value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TryRecvError {
    /// It has had all that were sent so far.
    Empty,
    /// See [`RecvError::Closed`].
    Closed,
    /// See [`RecvError::Lagged`].
    Lagged(u64),
}

opaque_debug!(SendError<T>);

impl<T> fmt::Display for SendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the broadcast has no receivers")
    }
}

impl fmt::Display for RecvError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Closed => f.write_str("the broadcast has no senders left"),
            Self::Lagged(missed) => write!(
                f,
                "the receiver fell behind, and missed {missed} of the values"
            ),
        }
    }
}

impl fmt::Display for TryRecvError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Empty => f.write_str("the broadcast has no new value"),
            Self::Closed => RecvError::Closed.fmt(f),
            Self::Lagged(missed) => RecvError::Lagged(missed).fmt(f),
        }
    }
}

impl<T> Error for SendError<T> {}
impl Error for RecvError {}
impl Error for TryRecvError {}
