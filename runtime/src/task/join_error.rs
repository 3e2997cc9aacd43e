//! Why a task has no result.

use std::any::Any;
use std::error::Error;
use std::{fmt, io};

use super::Id;
use crate::scheduler::task::body::Failure;

/// A task panicked, was aborted, or was dropped with its runtime.
pub struct JoinError {
    id: Id,
    panic: Option<Box<Panic>>,
}

struct Panic {
    payload: Box<dyn Any + Send>,
    message: Option<String>,
}

// SAFETY: a `&JoinError` gives no access to the payload, which is the only part that is not `Sync`.
unsafe impl Sync for JoinError {}

impl JoinError {
    pub(super) fn new(id: Id, failure: Failure) -> Self {
        let Failure::Panicked(payload) = failure else {
            return Self { id, panic: None };
        };
        let message = payload
            .downcast_ref::<&str>()
            .map(|&text| text.to_owned())
            .or_else(|| payload.downcast_ref::<String>().cloned());
        let panic = Some(Box::new(Panic { payload, message }));
        Self { id, panic }
    }

    /// The task's id.
    pub fn id(&self) -> Id {
        self.id
    }

    /// Whether the task was aborted, or dropped with its runtime.
    pub fn is_cancelled(&self) -> bool {
        self.panic.is_none()
    }

    /// Whether the task panicked.
    pub fn is_panic(&self) -> bool {
        self.panic.is_some()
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
        match self.panic {
            Some(panic) => Ok(panic.payload),
            None => Err(self),
        }
    }
}

// Both read as tokio's do, since logs and tests of ported programs match on them.
impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let id = self.id;
        match self.panic.as_ref().map(|panic| &panic.message) {
            None => write!(f, "task {id} was cancelled"),
            Some(None) => write!(f, "task {id} panicked"),
            Some(Some(message)) => write!(f, "task {id} panicked with message {message:?}"),
        }
    }
}

impl fmt::Debug for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let id = self.id;
        match self.panic.as_ref().map(|panic| &panic.message) {
            None => write!(f, "JoinError::Cancelled({id:?})"),
            Some(None) => write!(f, "JoinError::Panic({id:?}, ...)"),
            Some(Some(message)) => write!(f, "JoinError::Panic({id:?}, {message:?}, ...)"),
        }
    }
}

impl Error for JoinError {}

impl From<JoinError> for io::Error {
    fn from(error: JoinError) -> Self {
        Self::other(error)
    }
}
