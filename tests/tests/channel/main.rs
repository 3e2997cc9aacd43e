//! The channels. Modules that name none are about the bounded one, or about all.

mod adopting;
mod blocking;
mod broadcast;
mod budget;
mod call;
mod cancelling;
mod closing;
mod low_water;
mod oneshot;
mod order;
mod owners;
mod permits;
mod polled;
mod stress;
mod unbounded;
mod watch;
