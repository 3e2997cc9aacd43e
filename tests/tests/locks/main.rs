//! The locks: who inherits what, and who gets a lock next.

mod actor;
mod budget;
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
mod interrupted;
mod joins;
mod mixed_chains;
mod notify;
mod pi_condvar;
mod pi_mutex;
mod priority;
mod rwlock;
mod semaphore;
mod thread_cycles;
mod thread_hand_over;
mod threads;
mod wakers;
