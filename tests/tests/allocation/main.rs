//! What a warm or idle runtime does not cost: allocations, page faults and wake-ups.

mod actor;
mod boosts;
mod callback;
mod counter;
mod idle;
mod paging;
mod tasks;
mod waiting;
