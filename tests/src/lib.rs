//! What the tests in `tests/` share. They use the public interface only.

pub mod isolation;
pub mod kernel;
pub mod order;
pub mod panics;
pub mod pthread;
pub mod realtime;
pub mod seed;
pub mod tasks;
pub mod threads;
pub mod wakers;
pub mod watchdog;
