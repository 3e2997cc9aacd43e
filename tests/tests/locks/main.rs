//! The locks: who inherits what, and who gets a lock next.

mod actor;
mod busy;
mod condvar;
mod cycles;
mod fast_path;
mod foreign_executors;
mod fork;
mod guards;
mod handoff;
mod inheritance;
mod interface;
mod joins;
mod mixed_chains;
mod notify;
mod pi_condvar;
mod pi_mutex;
mod priority;
mod rwlock;
mod semaphore;
mod threads;
mod wakers;
