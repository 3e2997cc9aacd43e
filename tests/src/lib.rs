//! What the tests in `tests/` share. They use the public interface only.

pub mod background;
pub mod cases;
pub mod desktop;
pub mod kernel;
#[cfg(doctest)]
mod manual;
pub mod order;
pub mod own_process;
pub mod panics;
pub mod pthread;
pub mod realtime;
pub mod seed;
pub mod tasks;
pub mod threads;
pub mod wakers;
pub mod watchdog;
