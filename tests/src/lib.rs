//! What the tests in `tests/` share. They use the public interface only.

pub mod kernel;
pub mod order;
pub mod pthread;
pub mod realtime;
pub mod seed;
