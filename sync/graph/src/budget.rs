//! The cooperative budget, which ends a poll whose awaits are always ready. Without it, higher tasks,
//! timeouts, aborts and shutdown would never get their turn.
//!
//! An operation that could be ready calls [`check`] before it has any effect, and [`spend`] if it was ready.
//! Once the budget is spent, `check` wakes the task and refuses, so that every branch of a `select!` is
//! pending and the poll ends.
//!
//! It may go on all the same: one branch is not ours, or an executor is nested in the task. So after a
//! run of refusals the budget is granted anew. Each time, the run and the budget are twice as long. A
//! `select!` of any width then ends the poll at last, and one that cannot still gets its items.

use std::cell::Cell;
use std::task::{Poll, Waker};

use async_pi_kernel::shim::thread_local;
use async_pi_kernel::with_value;

const FIRST_GRANT: u32 = 128;
const LARGEST_GRANT: u32 = 1 << 16;

#[derive(Clone, Copy)]
struct Budget {
    left: u32,
    /// The size of the latest grant, or 0 where there is no limit.
    grant: u32,
    /// Since the poll began.
    refusals: u32,
}

impl Budget {
    const NONE: Self = Self::of(0);

    const fn of(grant: u32) -> Self {
        Self {
            left: grant,
            grant,
            refusals: 0,
        }
    }
}

thread_local! {
    static BUDGET: Cell<Budget> = const { Cell::new(Budget::NONE) };
}

/// Refuses, after waking the task, if its poll should end now.
#[inline]
pub fn check(waker: &Waker) -> Poll<()> {
    #[cold]
    fn refuse(mut budget: Budget, waker: &Waker) -> Poll<()> {
        budget.refusals = budget.refusals.wrapping_add(1);
        if budget.refusals.is_multiple_of(budget.grant) {
            budget.grant = LARGEST_GRANT.min(2 * budget.grant);
            budget.left = budget.grant;
        }
        BUDGET.with(|cell| cell.set(budget));
        waker.wake_by_ref();
        Poll::Pending
    }
    match is_spent() {
        true => refuse(BUDGET.with(Cell::get), waker),
        false => Poll::Ready(()),
    }
}

/// Whether [`check`] would refuse.
#[inline]
pub fn is_spent() -> bool {
    matches!(
        BUDGET.with(Cell::get),
        Budget {
            left: 0,
            grant: 1..,
            ..
        }
    )
}

/// Counts an operation that was ready.
#[inline]
pub fn spend() {
    BUDGET.with(|cell| {
        cell.set(Budget {
            left: cell.get().left.saturating_sub(1),
            ..cell.get()
        })
    });
}

/// Polls an operation between [`check`] and [`spend`].
#[inline]
pub fn poll<T>(waker: &Waker, operation: impl FnOnce() -> Poll<T>) -> Poll<T> {
    std::task::ready!(check(waker));
    let polled = operation();
    if polled.is_ready() {
        spend();
    }
    polled
}

/// A number that changes with each refusal. A timeout reads it around its future's poll, to tell whether
/// that is really waiting.
#[inline]
pub fn refusals() -> u32 {
    BUDGET.with(Cell::get).refusals
}

/// Runs `body` with a fresh budget, and puts the old one back afterwards.
#[inline(always)]
pub fn with_fresh<R>(body: impl FnOnce() -> R) -> R {
    with_value(&BUDGET, Budget::of(FIRST_GRANT), body)
}

/// Runs `body` without a limit.
#[inline(always)]
pub fn unconstrained<R>(body: impl FnOnce() -> R) -> R {
    with_value(&BUDGET, Budget::NONE, body)
}
