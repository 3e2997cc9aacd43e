//! Random programs of lock, unlock, cancel, wait, notify, join and `set_priority` do what a naive model
//! says. So do those that mix in a read-write lock, permits, an adopted channel, a notifier and calls.
//!
//! After every action the two must agree on each effective priority and on who got a lock, and before
//! every poll on which task is next, or that none is. So a lost wake fails, and so does one too many.
//!
//! The model leaves one thing open: the order among those that reach one priority in one step.

mod action;
mod mutexes;
mod pools;
mod program;
mod prop_orders;
mod props;
mod referee;
mod rules;
mod signals;
mod stage;
mod ties;

use async_pi::{Priority, Runtime, time};
use async_pi_tests::cases;
use async_pi_tests::order::PATIENCE;
use async_pi_tests::seed::quick_or_long;
use proptest::strategy::Strategy;

use self::program::Program;

fn check(count: u32, programs: impl Strategy<Value = Program>) {
    let runtime = Runtime::builder().workers(1).build().unwrap();
    cases::check(count, programs, |program| {
        let director = runtime.spawn(Priority::normal(99), stage::direct(program));
        let verdict = runtime.block_on(time::timeout(PATIENCE, director));
        verdict.expect("the program ends").unwrap()
    });
}

#[test]
fn priorities_owners_and_wakes_follow_the_model() {
    check(quick_or_long(1_000, 200_000), program::program());
}

#[test]
fn so_do_chains_that_mix_every_kind_of_wait() {
    check(quick_or_long(300, 100_000), program::mixed_program());
}
