//! What the code that ships runs on when loom checks it.
//!
//! | Module   | Stands in for                                                      |
//! |----------|--------------------------------------------------------------------|
//! | `atomic` | std's atomics, with their `const` constructors                     |
//! | `thread` | `std::thread`                                                      |
//! | `kernel` | what Linux knows of threads: their levels, and what they sleep on  |
//! | `sys`    | the modules of `crate::sys`, file for file                         |
//!
//! Time stands still here: no wait times out, and none ends for no reason.
//!
//! ```sh
//! RUSTFLAGS="--cfg loom" cargo test --release --target-dir target/loom \
//!     -p async-pi-sync -p async-pi --lib --test loom loom_
//! ```
//!
//! `LOOM_MAX_PREEMPTIONS` above its default of 3 gives a longer search.

pub(super) mod atomic;
pub(crate) mod kernel;
pub mod thread;

use std::sync::{Arc, PoisonError};

pub use self::kernel::{is_asleep, level_of, set_level, settle, sleeps_with_deadline, starving};
use crate::{graph, lifecycle};

const DEFAULT_PREEMPTIONS: usize = 3;
const MAX_BRANCHES: usize = 20_000;

/// `thread_local!`, for loom's threads. Loom's own macro does not take `const` blocks.
#[doc(hidden)]
#[macro_export]
macro_rules! model_thread_local {
    ($($(#[$attribute:meta])* $vis:vis static $name:ident: $type:ty = $value:expr;)*) => {
        ::loom::thread_local! { $($(#[$attribute])* $vis static $name: $type = $value;)* }
    };
}

/// Runs `scenario` in every interleaving that has no more than the allowed preemptions. It fails if
/// all threads fall asleep, or if anything is left in the wait graph.
pub fn check(scenario: impl Fn() + Send + Sync + 'static) {
    explore(preemptions(), None, scenario);
}

/// Checks a `scenario` that calls [`starving`], once for each step at which that can stop the ordinary
/// threads. That stop, and the resumption, count as two of the preemptions.
pub fn check_starved_anywhere(scenario: impl Fn() + Send + Sync + 'static) {
    let scenario = Arc::new(scenario);
    for steps in 0.. {
        let scenario = scenario.clone();
        explore(preemptions().saturating_sub(2), Some(steps), move || {
            scenario()
        });
        if !kernel::take_cut_short() {
            assert!(steps > 0, "the scenario starves no thread that has work");
            return;
        }
    }
}

/// Runs `body` in one interleaving only. It is for setting a scenario up and taking it down.
pub fn unexplored<R>(body: impl FnOnce() -> R) -> R {
    loom::stop_exploring();
    let result = body();
    loom::explore();
    result
}

fn preemptions() -> usize {
    let from_environment = loom::model::Builder::new().preemption_bound;
    from_environment.unwrap_or(DEFAULT_PREEMPTIONS)
}

fn explore(
    preemptions: usize,
    steps_before_starving: Option<usize>,
    scenario: impl Fn() + Send + Sync + 'static,
) {
    #[expect(
        clippy::disallowed_types,
        reason = "only the test harness's threads take it"
    )]
    static STATICS: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _one_at_a_time = STATICS.lock().unwrap_or_else(PoisonError::into_inner);

    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.max_branches = builder.max_branches.max(MAX_BRANCHES);
    builder.check(move || {
        atomic::begin_execution();
        kernel::boot(steps_before_starving);
        // SAFETY: this execution has one thread so far, and the lock above keeps other models out.
        unsafe { lifecycle::forked() };
        // Growing the tables takes many steps, and no scenario is about those.
        graph::reserve(0);

        scenario();

        unexplored(|| {
            settle();
            kernel::assert_alone();
            lifecycle::thread_exiting();
            assert_eq!(graph::census(), [0; 3], "nodes, records or waits are left");
        });
    });
}
