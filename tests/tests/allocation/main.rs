//! What a warm or idle runtime does not cost: allocations, page faults and wake-ups. And our own allocator.

mod actor;
mod boosts;
mod callback;
mod channels;
mod counter;
mod idle;
mod owners;
mod paging;
mod pi_alloc;
mod tasks;
mod waiting;
