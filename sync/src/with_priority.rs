//! An identity for a future on another executor.

use std::fmt;
use std::panic::Location;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use async_pi_graph::policy::Place;
use async_pi_graph::{AgentId, Registered, Schedule, current};
use async_pi_kernel::{Lock, Priority};
use pin_project_lite::pin_project;

/// Gives a priority to a future that another executor polls.
///
/// The future then waits for locks and tasks at that priority, and passes on the boosts that it gets
/// for the locks it holds. Nothing hurries its own executor.
///
/// Inside an async-pi task or `block_on` the future is part of that task, which runs at `priority` or
/// higher until the future ends or is dropped.
///
/// ```
/// use async_pi_sync::{AsyncPiMutex, Priority, with_priority};
///
/// let mutex = AsyncPiMutex::new(0);
/// futures::executor::block_on(with_priority(Priority::normal(9), async {
///     *mutex.lock().await += 1;
/// }));
/// ```
///
/// # Cancel safety
///
/// That of `future`. Guards that it holds when it is dropped unfinished set `owner_died`.
#[track_caller]
pub fn with_priority<F: IntoFuture>(priority: Priority, future: F) -> WithPriority<F::IntoFuture> {
    let location = Location::caller();
    let [guest] = Registered::new(priority, |_| Guest {
        waker: Lock::new(None),
        location,
    });
    WithPriority {
        future: Some(future.into_future()),
        guest,
        loan: None,
    }
}

pin_project! {
    /// The future of [`with_priority`].
    #[must_use = "futures do nothing unless they are polled"]
    pub struct WithPriority<F> {
        #[pin]
        future: Option<F>,
        guest: Registered<Guest>,
        // To the task that polls it, if that is one of ours.
        loan: Option<(AgentId, Place)>,
    }

    impl<F> PinnedDrop for WithPriority<F> {
        fn drop(this: Pin<&mut Self>) {
            let mut this = this.project();
            let _end = End(this.guest);
            if this.future.is_some() {
                current::aborting(|| this.future.set(None));
            }
        }
    }
}

/// Ends an agent, even if dropping its future panics.
struct End<'a>(&'a Registered<Guest>);

impl Drop for End<'_> {
    fn drop(&mut self) {
        self.0.end();
    }
}

impl<F: Future> Future for WithPriority<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let mut this = self.project();
        let future = this
            .future
            .as_mut()
            .as_pin_mut()
            .expect("`with_priority` was polled after it ended");
        let agent = this.guest.agent();
        let polled = match current::id() {
            AgentId::ANONYMOUS => {
                *this.loan = None;
                let waker = cx.waker().clone();
                let old = this.guest.waker.lock().replace(waker);
                drop(old);
                current::poll_as_guest(agent, cx.waker(), || future.poll(cx))
            }
            // A second identity would hide the host's boosts from whatever the future waits for.
            host => {
                if this.loan.as_ref().is_none_or(|loan| loan.0 != host) {
                    *this.loan = Some((host, agent.lend_to(host)));
                }
                future.poll(cx)
            }
        };
        if polled.is_ready() {
            this.future.set(None);
            *this.loan = None;
            this.guest.end();
        }
        polled
    }
}

impl<F> fmt::Debug for WithPriority<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WithPriority")
            .field("priority", &self.guest.agent().effective())
            .finish_non_exhaustive()
    }
}

struct Guest {
    /// The other executor's waker, unless it has been called since the last poll began.
    waker: Lock<Option<Waker>>,
    location: &'static Location<'static>,
}

impl Schedule for Guest {
    fn wake(&self) -> Option<Waker> {
        self.waker.lock().take()
    }

    fn reprioritize(&self, _: Priority) {}

    fn describe(&self) -> String {
        format!("the future given a priority at {}", self.location)
    }
}
