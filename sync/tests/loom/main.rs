//! Every interleaving of a few threads on the locks. `.ci/loom` runs these.

#![cfg(loom)]

mod actors;
mod channels;
mod condvar;
mod handoff;
mod owner_word;
mod parker;
mod pi_mutex;
