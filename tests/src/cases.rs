//! Runs a property on random cases from the [`Seed`], and shrinks one that fails.

use std::cell::{Cell, OnceCell};
use std::fmt::Debug;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseError, TestError, TestRunner};

use crate::seed::Seed;

/// Checks `property` for `cases` values of `strategy`.
///
/// # Panics
///
/// With the smallest failing case that it finds, and the seed.
pub fn check<T: Debug>(
    cases: u32,
    strategy: impl Strategy<Value = T>,
    property: impl Fn(T) -> Result<(), String>,
) {
    let seed = Seed::from_env();
    let mut runner = TestRunner::new(Config {
        cases,
        rng_seed: RngSeed::Fixed(seed.value()),
        failure_persistence: None,
        max_shrink_time: 5_000,
        max_shrink_iters: 100_000,
        ..Config::default()
    });
    let passed = Cell::new(0);
    let first_failure = OnceCell::new();
    let result = runner.run(&strategy, |case| {
        property(case).map_err(|reason| {
            first_failure.get_or_init(|| passed.get() + 1);
            TestCaseError::fail(reason)
        })?;
        passed.set(passed.get() + 1);
        Ok(())
    });
    if let (Err(TestError::Fail(reason, case)), Some(number)) = (&result, first_failure.get()) {
        panic!("case {number} of {cases} failed: {reason}\nshrunk to {case:?}");
    }
    result.unwrap();
}
