//! Runs user code whose panic is nobody's business.

use std::mem;
use std::panic::{self, AssertUnwindSafe};

/// Runs `body`, such as a waker or a destructor. If it panics, the hook has said so, and that is no reason to
/// end the task or the worker that happened to make the call.
pub fn contain(body: impl FnOnce()) {
    if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(body)) {
        // The payload's destructor is user code too.
        mem::forget(panic::catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
}
