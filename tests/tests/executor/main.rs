//! The executor: lanes, boosts of tasks in every state, timers, and how tasks and runtimes end.

mod boosts;
mod endings;
mod interface;
mod misuse;
mod one_cpu;
mod order;
mod spares;
mod threads;
mod timers;
