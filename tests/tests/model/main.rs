//! Random programs of lock, unlock, cancel, wait, notify, join and `set_priority` do what a naive model
//! says.
//!
//! After every action the two must agree on each effective priority and on who got a lock, and before
//! every poll on which task is next, or that none is. So a lost wake fails, and so does one too many.
//!
//! The model leaves one thing open: the order among those that reach one priority in one step.

mod action;
mod program;
mod referee;
mod rules;
mod stage;
mod ties;

use async_pi::{Priority, Runtime, time};
use async_pi_tests::cases;
use async_pi_tests::order::PATIENCE;
use async_pi_tests::seed::quick_or_long;

#[test]
fn priorities_owners_and_wakes_follow_the_model() {
    let runtime = Runtime::builder().workers(1).build().unwrap();
    cases::check(
        quick_or_long(1_000, 200_000),
        program::program(),
        |program| {
            let director = runtime.spawn(Priority::normal(99), stage::direct(program));
            let verdict = runtime.block_on(time::timeout(PATIENCE, director));
            verdict.expect("the program ends").unwrap()
        },
    );
}
