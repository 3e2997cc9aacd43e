//! The async condition variable.

use std::fmt;
use std::future::{pending, poll_fn};
use std::ops::DerefMut;
use std::pin::pin;
use std::task::Poll;

use async_pi_graph::policy::{Acquired, RawCondvar, RawMutex, Stage};

use crate::{AsyncPiMutexGuard, Notifier, OwnedAsyncPiMutexGuard};

/// A condition variable for [`AsyncPiMutex`](crate::AsyncPiMutex).
///
/// Waiters are notified by effective priority, and in order of arrival within one. A notification
/// does not wake them to fight for the mutex: it moves them into its line, where they boost its owner,
/// and each is woken once, holding it. A task that is still waiting to be notified boosts only those
/// who have called [`adopt`](Self::adopt). There are no spurious wake-ups, and waiters may come with
/// different mutexes.
///
/// ```
/// use async_pi_sync::{AsyncPiCondvar, AsyncPiMutex};
///
/// static FRAMES: AsyncPiMutex<Vec<u32>> = AsyncPiMutex::new(Vec::new());
/// static FILLED: AsyncPiCondvar = AsyncPiCondvar::new();
///
/// std::thread::spawn(|| {
///     FRAMES.blocking_lock().push(7);
///     FILLED.notify_one();
/// });
/// # futures::executor::block_on(async {
/// let frames = FILLED.wait_while(FRAMES.lock().await, |frames| frames.is_empty()).await;
/// assert_eq!(*frames, [7]);
/// # });
/// ```
pub struct AsyncPiCondvar {
    waiters: RawCondvar,
}

/// A guard that [`AsyncPiCondvar`] can unlock and lock again: [`AsyncPiMutexGuard`] or
/// [`OwnedAsyncPiMutexGuard`]. A mapped guard cannot be, as its part may be gone by then.
///
/// The trait gives other crates no way to unlock a guard:
///
/// ```compile_fail,E0061
/// fn unlock<G: async_pi_sync::CondvarGuard>(guard: &mut G) {
///     let (mutex, hold) = guard.parts();
///     mutex.unlock(&hold.take().unwrap());
/// }
/// ```
pub trait CondvarGuard: DerefMut + sealed::Parts {}

mod sealed {
    use super::{Acquired, RawMutex};

    /// A bound lets anyone call a supertrait's methods, but only this module can make their argument.
    #[derive(Debug)]
    pub struct Key(pub(super) ());

    pub trait Parts {
        fn parts(&mut self, _: Key) -> (&RawMutex, &mut Option<Acquired>);
    }
}

impl<T: ?Sized> CondvarGuard for AsyncPiMutexGuard<'_, T> {}
impl<T: ?Sized> CondvarGuard for OwnedAsyncPiMutexGuard<T> {}

impl<T: ?Sized> sealed::Parts for AsyncPiMutexGuard<'_, T> {
    fn parts(&mut self, _: sealed::Key) -> (&RawMutex, &mut Option<Acquired>) {
        self.held.parts()
    }
}

impl<T: ?Sized> sealed::Parts for OwnedAsyncPiMutexGuard<T> {
    fn parts(&mut self, _: sealed::Key) -> (&RawMutex, &mut Option<Acquired>) {
        self.held.parts()
    }
}

impl AsyncPiCondvar {
    /// A condvar with no waiters.
    pub const fn new() -> Self {
        Self {
            waiters: RawCondvar::for_tasks(),
        }
    }

    /// Unlocks the mutex and waits for a notification, in one step, at the first poll. Returns with
    /// the mutex held.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future leaves the mutex unlocked. If [`notify_one`](Self::notify_one) had picked
    /// it, the notification goes to the next waiter.
    pub async fn wait<G: CondvarGuard>(&self, guard: G) -> G {
        self.wait_or(guard, pending::<()>()).await.0
    }

    /// Waits for as long as `condition` holds. It is called with the mutex held, first of all.
    ///
    /// # Cancel safety
    ///
    /// As for [`wait`](Self::wait).
    pub async fn wait_while<G, F>(&self, mut guard: G, mut condition: F) -> G
    where
        G: CondvarGuard,
        F: FnMut(&mut G::Target) -> bool,
    {
        while condition(&mut guard) {
            guard = self.wait(guard).await;
        }
        guard
    }

    /// Like [`wait`](Self::wait), but also ends when `other` does, such as a sleep. Either way it
    /// returns with the mutex held. The option has the output of `other`, or is `None` if there was a
    /// notification, even if both happened.
    ///
    /// # Cancel safety
    ///
    /// As for [`wait`](Self::wait). An output of `other` that was not returned yet is lost.
    pub async fn wait_or<G: CondvarGuard, F: IntoFuture>(
        &self,
        mut guard: G,
        other: F,
    ) -> (G, Option<F::Output>) {
        let (mutex, hold) = guard.parts(sealed::Key(()));
        let mut wait = self.waiters.wait(mutex, hold);
        let output = {
            let mut other = pin!(other.into_future());
            poll_fn(|cx| match wait.poll(cx.waker()) {
                Stage::OnCondvar => other
                    .as_mut()
                    .poll(cx)
                    .map(|output| wait.give_up().is_none().then_some(output)),
                Stage::InLine | Stage::Locked => Poll::Ready(None),
            })
            .await
        };
        poll_fn(|cx| match wait.poll(cx.waker()) {
            Stage::Locked => Poll::Ready(()),
            _ => Poll::Pending,
        })
        .await;
        drop(wait);
        (guard, output)
    }

    /// Moves the top waiter to its mutex. Returns whether there was one.
    pub fn notify_one(&self) -> bool {
        self.waiters.notify_one()
    }

    /// Moves every waiter to its mutex. Returns how many there were.
    pub fn notify_all(&self) -> usize {
        self.waiters.notify_all()
    }

    /// Has those who wait to be notified lend their priority to the calling task or thread, until the result
    /// is dropped. There may be any number of notifiers, and each is boosted.
    pub fn adopt(&self) -> Notifier {
        Notifier::new(|id| self.waiters.add_owner(id))
    }
}

impl Default for AsyncPiCondvar {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for AsyncPiCondvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncPiCondvar").finish_non_exhaustive()
    }
}
