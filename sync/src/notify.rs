//! Waking a task without sending it anything.

use std::fmt;
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use async_pi_graph::Blocker;
use async_pi_graph::policy::{Notice, NotifyWait, RawNotify};

use crate::Notifier;

/// Wakes a task without sending it anything. It has the interface of `tokio::sync::Notify`.
///
/// Waiters are notified by effective priority, and in order of arrival within one. They boost nobody
/// unless a notifier has called [`adopt`](Self::adopt). It works under any executor.
///
/// ```
/// use async_pi_sync::Notify;
///
/// static LOADED: Notify = Notify::named("loaded");
///
/// std::thread::spawn(|| {
///     let _notifier = LOADED.adopt();
///     // Whoever waits now lends this thread its priority.
///     LOADED.notify_one();
/// });
/// # futures::executor::block_on(async {
/// LOADED.notified().await;
/// # });
/// ```
pub struct Notify {
    raw: RawNotify,
}

impl UnwindSafe for Notify {}
impl RefUnwindSafe for Notify {}

impl Notify {
    /// With no waiter, and no notification kept.
    pub const fn new() -> Self {
        Self {
            raw: RawNotify::new(None),
        }
    }

    /// The same as [`new`](Self::new), under tokio's name.
    pub const fn const_new() -> Self {
        Self::new()
    }

    /// One that snapshots and traces call `name`.
    pub const fn named(name: &'static str) -> Self {
        Self {
            raw: RawNotify::new(Some(name)),
        }
    }

    /// Waits for a notification. The future hears [`notify_waiters`](Self::notify_waiters) from now on, and
    /// stands in line for the others from its first poll or [`enable`](Notified::enable).
    ///
    /// # Cancel safety
    ///
    /// Dropping the future gives up its place and takes back its boost. A notification for it alone, that it
    /// has not reported, goes to the next waiter or is kept.
    #[inline]
    pub fn notified(&self) -> Notified<'_> {
        Notified(Waiting::new(self))
    }

    /// Like [`notified`](Self::notified), with a future that keeps this alive.
    ///
    /// # Cancel safety
    ///
    /// As for [`notified`](Self::notified).
    pub fn notified_owned(self: Arc<Self>) -> OwnedNotified {
        OwnedNotified(Waiting::new(self))
    }

    /// Waits for a notification from a thread, at its kernel priority.
    ///
    /// # Panics
    ///
    /// Inside a task or `block_on`, where it would stall other futures.
    #[track_caller]
    pub fn blocking_notified(&self) {
        Blocker::wait("blocking_notified", self.notified());
    }

    /// Wakes the first of the highest waiters. If nobody waits, the next to do so goes on at once. Only one
    /// notification is kept in that way.
    #[inline]
    pub fn notify_one(&self) {
        self.raw.notify(Notice::One);
    }

    /// Like [`notify_one`](Self::notify_one), but wakes the last of the highest waiters.
    #[inline]
    pub fn notify_last(&self) {
        self.raw.notify(Notice::Last);
    }

    /// Completes every future that exists now, from the highest down. Nothing is kept for later ones.
    #[inline]
    pub fn notify_waiters(&self) {
        self.raw.notify(Notice::All);
    }

    /// Has the waiters lend their priority to the calling task or thread, until the result is dropped. There
    /// may be any number of notifiers, and each is boosted.
    pub fn adopt(&self) -> Notifier {
        Notifier::new(|id| self.raw.add_owner(id))
    }
}

impl Default for Notify {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Notify {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Notify").finish_non_exhaustive()
    }
}

/// The future of [`Notify::notified`]. Once it is ready, it stays so.
#[derive(Debug)]
#[must_use = "it waits only when it is awaited or enabled"]
pub struct Notified<'a>(Waiting<&'a Notify>);

/// The future of [`Notify::notified_owned`]. Once it is ready, it stays so.
#[derive(Debug)]
#[must_use = "it waits only when it is awaited or enabled"]
pub struct OwnedNotified(Waiting<Arc<Notify>>);

impl Notified<'_> {
    /// Takes its place in line without being polled, so that a condition can be checked before the await
    /// and no notification falls in between. Returns whether it has been notified.
    pub fn enable(mut self: Pin<&mut Self>) -> bool {
        self.0.enable()
    }
}

impl OwnedNotified {
    /// See [`Notified::enable`].
    pub fn enable(mut self: Pin<&mut Self>) -> bool {
        self.0.enable()
    }
}

impl Future for Notified<'_> {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.0.poll(cx)
    }
}

impl Future for OwnedNotified {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.0.poll(cx)
    }
}

#[derive(Debug)]
struct Waiting<N: Deref<Target = Notify>> {
    notify: N,
    wait: NotifyWait,
}

impl<N: Deref<Target = Notify>> Waiting<N> {
    #[inline]
    fn new(notify: N) -> Self {
        let wait = notify.raw.wait();
        Self { notify, wait }
    }

    fn enable(&mut self) -> bool {
        self.notify.raw.enable(&mut self.wait)
    }

    #[inline]
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.notify.raw.poll(&mut self.wait, cx.waker())
    }
}

impl<N: Deref<Target = Notify>> Drop for Waiting<N> {
    #[inline]
    fn drop(&mut self) {
        self.notify.raw.cancel(&mut self.wait);
    }
}
