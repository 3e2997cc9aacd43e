//! The work that is measured. A workload whose result is wrong returns an error, not a figure.

pub mod broadcast;
pub mod bystander;
pub mod chain;
pub mod channel;
pub mod echo;
pub mod fan_out;
pub mod heap;
pub mod idle;
pub mod inversion;
pub mod messages;
pub mod mutex;
pub mod primitives;
pub mod readers;
pub mod sleepers;
pub mod tasks;
pub mod thread_lock;
pub mod ticks;
pub mod timers;

mod group;
mod lap;
mod latch;
mod load;

pub use lap::Lap;
