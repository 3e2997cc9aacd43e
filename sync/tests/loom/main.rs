//! Every interleaving of a few threads on the locks. `src/shim/model/mod.rs` says how to run these.

#![cfg(loom)]

mod actors;
mod condvar;
mod handoff;
mod owner_word;
mod parker;
mod pi_mutex;
