//! Why a task has no result.

use std::any::Any;
use std::error::Error;
use std::{fmt, io};

type Payload = Box<dyn Any + Send>;

/// A task panicked, was aborted, or was dropped with its runtime.
pub struct JoinError(Option<Box<Panic>>);

struct Panic {
    payload: Payload,
    message: Option<String>,
}

// SAFETY: a `&JoinError` gives no access to the payload, which is the only part that is not `Sync`.
unsafe impl Sync for JoinError {}

impl JoinError {
    pub(super) fn cancelled() -> Self {
        Self(None)
    }

    pub(super) fn panicked(payload: Payload) -> Self {
        let text = payload
            .downcast_ref::<&str>()
            .copied()
            .or_else(|| payload.downcast_ref::<String>().map(String::as_str));
        Self(Some(Box::new(Panic {
            message: text.map(str::to_owned),
            payload,
        })))
    }

    /// Whether the task was aborted, or dropped with its runtime.
    pub fn is_cancelled(&self) -> bool {
        self.0.is_none()
    }

    /// Whether the task panicked.
    pub fn is_panic(&self) -> bool {
        self.0.is_some()
    }

    /// What the task panicked with, for [`resume_unwind`](std::panic::resume_unwind).
    ///
    /// # Panics
    ///
    /// If the task was cancelled instead.
    #[track_caller]
    pub fn into_panic(self) -> Box<dyn Any + Send> {
        self.try_into_panic()
            .expect("the task did not panic; check `is_panic` first")
    }

    /// What the task panicked with, or this error if it was cancelled.
    pub fn try_into_panic(self) -> Result<Box<dyn Any + Send>, Self> {
        self.0.map(|panic| panic.payload).ok_or(Self(None))
    }
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.as_ref().map(|panic| &panic.message) {
            None => f.write_str("the task was cancelled"),
            Some(None) => f.write_str("the task panicked"),
            Some(Some(message)) => write!(f, "the task panicked: {message}"),
        }
    }
}

impl fmt::Debug for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "JoinError({self})")
    }
}

impl Error for JoinError {}

impl From<JoinError> for io::Error {
    fn from(error: JoinError) -> Self {
        Self::other(error)
    }
}
