//! Every interleaving of a few threads on the locks. `.ci/loom` runs these.

#![cfg(loom)]

mod actors;
mod channels;
mod condvar;
mod handoff;
mod notify;
mod owner_word;
mod parker;
mod permits;
mod pi_mutex;
