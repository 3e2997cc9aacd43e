//! What the code that ships runs on when loom checks it.
//!
//! | Module   | Stands in for                                                      |
//! |----------|--------------------------------------------------------------------|
//! | `atomic` | std's atomics, with their `const` constructors                     |
//! | `thread` | `std::thread`                                                      |
//! | `kernel` | what Linux knows of threads: their levels, and what they sleep on  |
//! | the rest | their namesakes in [`sys`](super), file for file                   |
//!
//! Time stands still here: no wait times out, and none ends for no reason.
//!
//! `.ci/loom` runs the models. `LOOM_MAX_PREEMPTIONS` above its default of 3 gives a longer search.

pub(super) mod atomic;
pub(crate) mod kernel;
pub mod thread;

use std::sync::{Arc, PoisonError};

pub use self::kernel::{is_asleep, level_of, set_level, settle, sleeps_with_deadline, starving};
use super::process;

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

/// What the floor above does around each execution.
#[derive(Clone, Copy, Debug)]
pub struct Model {
    /// Forgets the last execution. The caller is the only thread.
    pub begin: unsafe fn(),
    /// Runs as each thread exits.
    pub thread_exiting: fn(),
    /// Checks that nothing is left, once every thread has exited.
    pub end: fn(),
}

impl Model {
    /// Runs `scenario` in every interleaving that has no more than the allowed preemptions. It fails if
    /// all threads fall asleep.
    pub fn check(self, scenario: impl Fn() + Send + Sync + 'static) {
        explore(self, preemptions(), None, scenario);
    }

    /// Checks a `scenario` that calls [`starving`], once for each step at which that can stop the ordinary
    /// threads. That stop, and the resumption, count as two of the preemptions.
    pub fn check_starved_anywhere(self, scenario: impl Fn() + Send + Sync + 'static) {
        let scenario = Arc::new(scenario);
        for steps in 0.. {
            let scenario = scenario.clone();
            explore(
                self,
                preemptions().saturating_sub(2),
                Some(steps),
                move || scenario(),
            );
            if !kernel::take_cut_short() {
                assert!(steps > 0, "the scenario starves no thread that has work");
                return;
            }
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
    model: Model,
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
        unsafe { (model.begin)() };
        process::EXIT_HOOK.set(model.thread_exiting);

        scenario();

        unexplored(|| {
            settle();
            kernel::assert_alone();
            process::exit_thread();
            (model.end)();
        });
    });
}
