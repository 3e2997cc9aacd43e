//! Why a call has no answer.

use std::error::Error;
use std::fmt;

pub use crate::mpsc::error::TryRecvError;

/// Why a [`call`](super::Caller::call) failed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CallError<Request> {
    /// The callee was closed or dropped before it took this request.
    Closed(Request),
    /// The callee took the request, and its [`Reply`](super::Reply) was dropped.
    Unanswered,
}

impl<Request> fmt::Debug for CallError<Request> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Closed(_) => "Closed(..)",
            Self::Unanswered => "Unanswered",
        })
    }
}

impl<Request> fmt::Display for CallError<Request> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Closed(_) => "the callee is closed or dropped",
            Self::Unanswered => "the callee took the request, but dropped its reply",
        })
    }
}

impl<Request> Error for CallError<Request> {}
