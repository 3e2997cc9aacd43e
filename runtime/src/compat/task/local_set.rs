//! Futures that are not `Send`, which share one thread.

use std::cell::{Cell, OnceCell, RefCell};
use std::fmt;
use std::future::poll_fn;
use std::mem::ManuallyDrop;
use std::pin::{Pin, pin};
use std::rc::{Rc, Weak};
use std::task::{Context, Poll, Waker};

use futures_util::stream::{FuturesUnordered, StreamExt};

use super::{JoinHandle, local_task};
use crate::Priority;
use crate::compat::runtime::{Handle, Runtime};

type Local = Pin<Box<dyn Future<Output = ()>>>;

std::thread_local! {
    // No destructor, which would outlive a plug-in. Each guard puts back what it found.
    static CURRENT: RefCell<ManuallyDrop<Weak<Shared>>> =
        const { RefCell::new(ManuallyDrop::new(Weak::new())) };
}

/// Runs futures that are not `Send`, on the thread that awaits it.
///
/// They are parts of that one caller: they have its priority and its [`id`](super::id), take turns in the
/// order of their wakes, and a boost for any of them raises it. For a future that needs a priority of its
/// own, use [`spawn_pinned`](crate::task::spawn_pinned).
///
/// Awaiting the set waits until all have ended. Dropping it cancels them.
#[derive(Default)]
pub struct LocalSet(Rc<Shared>);

#[derive(Default)]
struct Shared {
    running: RefCell<FuturesUnordered<Local>>,
    /// Apart from `running`, which is borrowed when one of those spawns.
    spawned: RefCell<Vec<Local>>,
    waker: Cell<Option<Waker>>,
    /// Runs the proxies of what is spawned before the set is in a runtime.
    fallback: OnceCell<crate::Runtime>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        // Each proxy is ready to end by now, and so comes before this task.
        if let Some(runtime) = self.fallback.take() {
            let handle = runtime.handle().clone();
            handle.spawn(Priority::MIN, async { runtime.shutdown_background() });
        }
    }
}

/// Spawns a future that need not be `Send` into the [`LocalSet`] that the caller is in.
///
/// # Panics
///
/// Outside a `LocalSet`.
#[track_caller]
pub fn spawn_local<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + 'static,
{
    LocalSet::current().spawn_local(future)
}

impl LocalSet {
    /// An empty set.
    pub fn new() -> Self {
        Self::default()
    }

    #[track_caller]
    pub(super) fn current() -> Self {
        let shared = CURRENT.with_borrow(|current| current.upgrade());
        Self(shared.expect("`spawn_local` was called outside a `LocalSet`: use `run_until`"))
    }

    /// Makes [`spawn_local`] spawn into this set until the guard is dropped.
    pub fn enter(&self) -> LocalEnterGuard {
        let outer = CURRENT.replace(ManuallyDrop::new(Rc::downgrade(&self.0)));
        LocalEnterGuard(ManuallyDrop::into_inner(outer))
    }

    /// Spawns `future` into this set. It runs while the set is awaited.
    ///
    /// Outside a runtime, the set's first call starts a small one that serves the handles.
    #[track_caller]
    pub fn spawn_local<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + 'static,
    {
        let (proxy, link) = local_task::proxy();
        let proxy = self.handle().spawn(proxy);
        self.push(link.run(future, proxy.abort_handle()));
        proxy
    }

    /// Where to spawn a proxy.
    pub(super) fn handle(&self) -> Handle {
        let start = || {
            let builder = crate::Runtime::builder().workers(1).spare_threads(1);
            builder
                .build()
                .expect("cannot start a runtime for a `LocalSet`")
        };
        let fallback = |_| self.0.fallback.get_or_init(start).handle().clone().into();
        Handle::try_current().unwrap_or_else(fallback)
    }

    pub(super) fn push(&self, future: impl Future<Output = ()> + 'static) {
        self.0.spawned.borrow_mut().push(Box::pin(future));
        if let Some(waker) = self.0.waker.take() {
            waker.wake();
        }
    }

    /// Runs the set's futures and `future`, until that has ended.
    ///
    /// # Cancel safety
    ///
    /// That of `future`. The others stay in the set.
    pub async fn run_until<F: Future>(&self, future: F) -> F::Output {
        let mut future = pin!(future);
        poll_fn(|cx| {
            let _entered = self.enter();
            // First, so that an aborted future has been dropped by the time its handle says so.
            let _ = self.poll_all(cx);
            future.as_mut().poll(cx)
        })
        .await
    }

    /// [`run_until`](Self::run_until) in [`Runtime::block_on`].
    #[track_caller]
    pub fn block_on<F: Future>(&self, runtime: &Runtime, future: F) -> F::Output {
        runtime.block_on(self.run_until(future))
    }

    /// Ready if all have ended.
    fn poll_all(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.0.waker.set(Some(cx.waker().clone()));
        // It is borrowed if one of the set's own futures calls `run_until`.
        let Ok(mut running) = self.0.running.try_borrow_mut() else {
            return Poll::Pending;
        };
        running.extend(self.0.spawned.take());
        while let Poll::Ready(Some(())) = running.poll_next_unpin(cx) {}
        match running.is_empty() && self.0.spawned.borrow().is_empty() {
            true => Poll::Ready(()),
            false => Poll::Pending,
        }
    }
}

impl Future for LocalSet {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let _entered = self.enter();
        self.poll_all(cx)
    }
}

impl Drop for LocalSet {
    fn drop(&mut self) {
        if Rc::strong_count(&self.0) == 1 {
            // A destructor may spawn.
            let _entered = self.enter();
            drop(self.0.running.take());
            drop(self.0.spawned.take());
        }
    }
}

impl fmt::Debug for LocalSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalSet").finish_non_exhaustive()
    }
}

/// Keeps a [`LocalSet`] entered.
#[derive(Debug)]
#[must_use = "the set is left when this is dropped"]
pub struct LocalEnterGuard(Weak<Shared>);

impl Drop for LocalEnterGuard {
    fn drop(&mut self) {
        let outer = ManuallyDrop::new(std::mem::take(&mut self.0));
        drop(ManuallyDrop::into_inner(CURRENT.replace(outer)));
    }
}
