//! The executor: lanes, boosts of tasks in every state, timers, and how tasks and runtimes end.

mod attributes;
mod block_in_place;
mod boosts;
mod budget;
mod descriptors;
mod early;
mod endings;
mod handles;
mod interface;
mod join_set;
mod misuse;
mod one_cpu;
mod order;
mod paused_clock;
mod pinned;
mod signals;
mod spares;
mod task_local;
mod threads;
mod timers;
mod unlock;
