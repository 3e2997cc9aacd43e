//! Something that a thread has to look at now and then, for which it cuts its sleeps short.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// The pauses double from the first to the last, so a chore that goes on for long costs next to nothing.
const PAUSES: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(64));

#[derive(Clone, Copy)]
struct Chore {
    /// Returns whether to go on.
    run: fn() -> bool,
    /// The next run, and the pause before it. `None` until the thread first sleeps.
    due: Option<(Instant, Duration)>,
}

thread_local! {
    static CHORE: Cell<Option<Chore>> = const { Cell::new(None) };
}

/// Has the calling thread call `run` between its sleeps, until that returns false.
pub(crate) fn repeat(run: fn() -> bool) {
    // Time stands still in a model.
    if !cfg!(loom) {
        CHORE.set(Some(Chore { run, due: None }));
    }
}

/// Call with no lock held, before sleeping until `deadline`. Returns when to wake instead.
#[inline]
pub fn before_sleep(deadline: Option<Instant>) -> Option<Instant> {
    match CHORE.get().and_then(run_if_due) {
        Some(due) => Some(deadline.map_or(due, |deadline| deadline.min(due))),
        None => deadline,
    }
}

#[cold]
fn run_if_due(Chore { run, due }: Chore) -> Option<Instant> {
    let ((first, last), now) = (PAUSES, Instant::now());
    let pause = match due {
        None => Some(first),
        Some((due, _)) if now < due => return Some(due),
        Some((_, pause)) => run().then(|| last.min(2 * pause)),
    };
    let due = pause.map(|pause| (now + pause, pause));
    CHORE.set(due.map(|_| Chore { run, due }));
    due.map(|(due, _)| due)
}
