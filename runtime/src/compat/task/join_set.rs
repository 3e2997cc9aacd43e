//! Tasks that are awaited together.

use std::fmt;
use std::ops::{Deref, DerefMut};

use super::{AbortHandle, LocalSet};
use crate::compat::runtime::Handle;
use crate::task::{self, base_priority};

/// An [`async_pi::task::JoinSet`](task::JoinSet) that spawns at the caller's base priority. Its other
/// methods are that one's.
pub struct JoinSet<T>(task::JoinSet<T>);

impl<T> JoinSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self(task::JoinSet::new())
    }

    /// See [`async_pi::task::JoinSet::join_all`](task::JoinSet::join_all), also for its cancel safety.
    pub async fn join_all(self) -> Vec<T> {
        self.0.join_all().await
    }
}

impl<T: Send + 'static> JoinSet<T> {
    /// Spawns a task into the set.
    #[track_caller]
    pub fn spawn<F>(&mut self, future: F) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
    {
        self.0.spawn(base_priority(), future)
    }

    /// Like [`spawn`](Self::spawn), on the runtime of `handle`.
    #[track_caller]
    pub fn spawn_on<F>(&mut self, future: F, handle: &Handle) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
    {
        let scheduler = Some(&handle.as_ref().scheduler);
        self.0.start_future(scheduler, base_priority(), future)
    }

    /// Spawns a closure that may block into the set.
    #[track_caller]
    pub fn spawn_blocking<F>(&mut self, closure: F) -> AbortHandle
    where
        F: FnOnce() -> T + Send + 'static,
    {
        self.0.spawn_blocking(base_priority(), closure)
    }

    /// Like [`spawn_blocking`](Self::spawn_blocking), on the runtime of `handle`.
    #[track_caller]
    pub fn spawn_blocking_on<F>(&mut self, closure: F, handle: &Handle) -> AbortHandle
    where
        F: FnOnce() -> T + Send + 'static,
    {
        let scheduler = Some(&handle.as_ref().scheduler);
        self.0.start_closure(scheduler, base_priority(), closure)
    }

    /// Spawns into the set with [`spawn_local`](super::spawn_local).
    #[track_caller]
    pub fn spawn_local<F>(&mut self, future: F) -> AbortHandle
    where
        F: Future<Output = T> + 'static,
    {
        self.spawn_local_on(future, &LocalSet::current())
    }

    /// Spawns into the set with [`LocalSet::spawn_local`].
    #[track_caller]
    pub fn spawn_local_on<F>(&mut self, future: F, local: &LocalSet) -> AbortHandle
    where
        F: Future<Output = T> + 'static,
    {
        let (proxy, link) = super::local_task::proxy();
        let abort = self.spawn_on(proxy, &local.handle());
        local.push(link.run(future, abort.clone()));
        abort
    }
}

impl<T> Deref for JoinSet<T> {
    type Target = task::JoinSet<T>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> DerefMut for JoinSet<T> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<T> Default for JoinSet<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<F: Future<Output: Send + 'static> + Send + 'static> Extend<F> for JoinSet<F::Output> {
    #[track_caller]
    fn extend<I: IntoIterator<Item = F>>(&mut self, futures: I) {
        self.0.extend(futures);
    }
}

impl<F: Future<Output: Send + 'static> + Send + 'static> FromIterator<F> for JoinSet<F::Output> {
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = F>>(futures: I) -> Self {
        Self(futures.into_iter().collect())
    }
}

impl<T> fmt::Debug for JoinSet<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
