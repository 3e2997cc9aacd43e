//! The bounded channel.

mod blocking;
mod budget;
mod cancelling;
mod closing;
mod order;
mod polled;
mod stress;
