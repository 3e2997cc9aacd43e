//! One side of a comparison.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Setup, Variant};
use crate::runtimes::Runtime;
use crate::workloads::Lap;

/// Takes one turn, and gives the values measured in it, in the row's unit.
pub type Turn = Box<dyn FnMut() -> Result<Vec<f64>>>;

/// Long enough to even out the scheduler's ticks, short enough for the machine's slow drifts to
/// reach all contenders alike.
const TURN_LENGTH: Duration = Duration::from_millis(20);

/// The name of a contender that is no peer, but async-pi without the thing that a row is about.
pub const CONTROL: &str = "without";

/// A name, and a way to get ready for turns.
pub struct Contender {
    /// What tables and `--contender` call it.
    pub name: &'static str,
    /// It sits out a row's other variants.
    pub variants: &'static [Variant],
    prepare: Box<dyn Fn(Setup) -> Result<Turn>>,
}

impl Contender {
    /// `prepare` runs once for each variant. What it builds must be idle between turns.
    pub fn new(name: &'static str, prepare: impl Fn(Setup) -> Result<Turn> + 'static) -> Self {
        let prepare = Box::new(prepare);
        let variants = &Variant::ALL;
        Self {
            name,
            variants,
            prepare,
        }
    }

    /// A contender that takes all its turns on one runtime, and is named for it.
    pub fn on<R: Runtime>(turn: impl Fn(&R, Setup) -> Result<Vec<f64>> + Copy + 'static) -> Self {
        let contender = Self::new(R::NAME, move |setup| {
            let runtime = R::start(setup.variant)?;
            Ok(Box::new(move || turn(&runtime, setup)))
        });
        Self {
            variants: R::VARIANTS,
            ..contender
        }
    }

    /// Like [`on`](Self::on), for a workload whose figure is its time per operation.
    pub fn timed_on<R: Runtime>(lap: impl Fn(&R, Setup) -> Result<Lap> + Copy + 'static) -> Self {
        Self::on(move |runtime, setup| run_laps(setup, || lap(runtime, setup)))
    }

    /// Like [`timed_on`](Self::timed_on), on a runtime that `start` makes.
    pub fn timed_with<R: 'static>(
        name: &'static str,
        start: impl Fn(Setup) -> Result<R> + 'static,
        lap: fn(&R, Setup) -> Result<Lap>,
    ) -> Self {
        Self::new(name, move |setup| {
            let runtime = start(setup)?;
            Ok(Box::new(move || run_laps(setup, || lap(&runtime, setup))))
        })
    }

    /// Like [`timed_on`](Self::timed_on), for a workload that needs no runtime.
    pub fn timed(name: &'static str, lap: fn(Setup) -> Result<Lap>) -> Self {
        Self::new(name, move |setup| {
            Ok(Box::new(move || run_laps(setup, || lap(setup))))
        })
    }

    /// The same contender under another name.
    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    pub(super) fn prepare(&self, setup: Setup) -> Result<Turn> {
        (self.prepare)(setup)
    }
}

impl fmt::Debug for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Contender").field(&self.name).finish()
    }
}

/// Fills a turn with laps, at least one, and gives their nanoseconds per operation.
fn run_laps(setup: Setup, lap: impl Fn() -> Result<Lap>) -> Result<Vec<f64>> {
    let end = Instant::now() + setup.duration(TURN_LENGTH);
    let mut total = lap()?;
    while Instant::now() < end {
        total += lap()?;
    }
    Ok(vec![total.nanoseconds_per_operation()])
}
