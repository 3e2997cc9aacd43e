//! Checks what a panic says.

use std::panic::{self, AssertUnwindSafe};

/// Asserts that `body` panics with a message that has all of `phrases`.
#[track_caller]
pub fn assert_panics<R>(phrases: &[&str], body: impl FnOnce() -> R) {
    let Err(payload) = panic::catch_unwind(AssertUnwindSafe(body)) else {
        panic!("there was no panic, but one about {phrases:?} was due");
    };
    let message = match payload.downcast_ref::<String>() {
        Some(message) => message,
        None => *payload.downcast_ref::<&str>().expect("the payload is text"),
    };
    assert_mentions(message, phrases);
}

/// Asserts that `message` has all of `phrases`.
#[track_caller]
pub fn assert_mentions(message: impl ToString, phrases: &[&str]) {
    let message = message.to_string();
    for phrase in phrases {
        assert!(message.contains(phrase), "{message:?} lacks {phrase:?}");
    }
}
