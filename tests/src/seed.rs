//! Makes a random test repeatable, and says how long it should run.
//!
//! `ASYNC_PI_SEED=n` repeats a run's random choices, though not the kernel's. `ASYNC_PI_LONG=1` asks
//! for the long mode.

use std::{env, thread};

use fastrand::Rng;

/// The source of a test's random choices. It prints itself if the test fails while it is alive.
#[derive(Debug)]
pub struct Seed(u64);

impl Seed {
    /// The seed in `ASYNC_PI_SEED`, or else a new one.
    ///
    /// # Panics
    ///
    /// If that variable is not a number.
    pub fn from_env() -> Self {
        Self(match env::var("ASYNC_PI_SEED") {
            Ok(text) => text.parse().unwrap_or_else(|error| {
                panic!("ASYNC_PI_SEED is {text:?}, but must be a whole number: {error}")
            }),
            Err(_) => fastrand::u64(..),
        })
    }

    /// The number, for another generator.
    pub fn value(&self) -> u64 {
        self.0
    }

    /// A generator that starts from this seed.
    pub fn rng(&self) -> Rng {
        Rng::with_seed(self.0)
    }
}

impl Drop for Seed {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("repeat this run with ASYNC_PI_SEED={}", self.0);
        }
    }
}

/// `quick`, or `long` if `ASYNC_PI_LONG` is set to anything but 0.
pub fn quick_or_long<T>(quick: T, long: T) -> T {
    match env::var_os("ASYNC_PI_LONG") {
        Some(value) if !value.is_empty() && value != "0" => long,
        _ => quick,
    }
}
