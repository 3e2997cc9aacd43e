//! The budget that makes a task yield after many operations that were ready at once.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};

use async_pi_graph::budget;
use pin_project_lite::pin_project;

/// Counts as one operation, and yields if the budget is spent.
///
/// # Cancel safety
///
/// It has no state to lose.
pub async fn consume_budget() {
    poll_fn(|cx| budget::poll(cx.waker(), || Poll::Ready(()))).await;
}

/// Whether the task may go on without yielding.
pub fn has_budget_remaining() -> bool {
    !budget::is_spent()
}

/// Makes `future` count against the budget, as this crate's own do.
pub fn cooperative<F: Future>(future: F) -> Coop<F> {
    Coop { future }
}

/// Lets `future` run for as long as it is ready. Higher tasks of its lane wait meanwhile.
pub fn unconstrained<F>(future: F) -> Unconstrained<F> {
    Unconstrained { future }
}

pin_project! {
    /// The future of [`cooperative`].
    #[derive(Debug)]
    #[must_use = "futures do nothing unless they are polled"]
    pub struct Coop<F> {
        #[pin]
        future: F,
    }
}

impl<F: Future> Future for Coop<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        budget::poll(cx.waker(), || self.project().future.poll(cx))
    }
}

pin_project! {
    /// The future of [`unconstrained`].
    #[derive(Debug)]
    #[must_use = "futures do nothing unless they are polled"]
    pub struct Unconstrained<F> {
        #[pin]
        future: F,
    }
}

impl<F: Future> Future for Unconstrained<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        budget::unconstrained(|| self.project().future.poll(cx))
    }
}
