//! A deadline for another future.

use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use std::{fmt, io};

use async_pi_graph::budget;
use async_pi_graph::current::Mark;
use pin_project_lite::pin_project;

use super::{Sleep, sleep, sleep_until};

/// Gives `future` until `duration` from this call to finish.
///
/// The future is polled first, so it wins if both are ready. When time is up it is dropped at once, which
/// takes back any boost that it gave.
///
/// ```
/// use std::time::Duration;
///
/// use async_pi::time::timeout;
///
/// let never = std::future::pending::<()>();
/// assert!(async_pi::Runtime::new()?.block_on(timeout(Duration::from_millis(1), never)).is_err());
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Cancel safety
///
/// That of `future`.
pub fn timeout<F: IntoFuture>(duration: Duration, future: F) -> Timeout<F::IntoFuture> {
    Timeout {
        future: Some(future.into_future()),
        sleep: sleep(duration),
    }
}

/// Like [`timeout`], until `deadline`.
///
/// # Cancel safety
///
/// That of `future`.
pub fn timeout_at<F: IntoFuture>(deadline: Instant, future: F) -> Timeout<F::IntoFuture> {
    Timeout {
        future: Some(future.into_future()),
        sleep: sleep_until(deadline),
    }
}

pin_project! {
    /// The future of [`timeout`] and [`timeout_at`].
    #[derive(Debug)]
    #[must_use = "futures do nothing unless they are polled"]
    pub struct Timeout<F> {
        #[pin]
        future: Option<F>,
        sleep: Sleep,
    }
}

impl<F: Future> Future for Timeout<F> {
    type Output = Result<F::Output, Elapsed>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let Some(future) = this.future.as_mut().as_pin_mut() else {
            return Poll::Ready(Err(Elapsed(())));
        };
        let result = ready!(poll_before(this.sleep, future, cx));
        if result.is_err() {
            this.future.set(None);
        }
        Poll::Ready(result)
    }
}

/// Polls `future`, and fails if `sleep` ends first.
#[inline]
pub(crate) fn poll_before<F: Future>(
    sleep: &mut Sleep,
    mut future: Pin<&mut F>,
    cx: &mut Context<'_>,
) -> Poll<Result<F::Output, Elapsed>> {
    ready!(sleep.check_budget(cx.waker()));
    let (refusals, start) = (budget::refusals(), Mark::now());
    let mut polled = future.as_mut().poll(cx);
    if polled.is_pending() {
        ready!(sleep.poll_deadline(cx.waker()));
        // It may be pending only because of what the task did before it. One that spends a whole budget
        // of its own has had its chance.
        if budget::refusals() != refusals {
            polled = budget::with_fresh(|| future.poll(cx));
        }
    }
    budget::spend();
    Poll::Ready(match polled {
        Poll::Ready(output) => Ok(output),
        Poll::Pending => {
            // A borrowed handle or receiver cannot see that it has been given up.
            start.end_later_loans();
            Err(Elapsed(()))
        }
    })
}

/// The deadline of a [`timeout`] came first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Elapsed(());

impl fmt::Display for Elapsed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the deadline has passed")
    }
}

impl Error for Elapsed {}

impl From<Elapsed> for io::Error {
    fn from(elapsed: Elapsed) -> Self {
        Self::new(io::ErrorKind::TimedOut, elapsed)
    }
}
