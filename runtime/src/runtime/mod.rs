//! The runtime, whose drop is its end.

mod builder;

use std::io;
use std::time::{Duration, Instant};

use async_pi_kernel::sys::process::fork_count;

pub use self::builder::{Builder, Lane};
use crate::diagnostics::{LaneCounters, Snapshot, Trace};
use crate::{EnterGuard, Handle, JoinHandle, Priority, RealtimeStatus, signal};

/// Threads that run tasks by priority.
///
/// Dropping it drops every task and stops every thread. It waits for polls and blocking closures that
/// are under way; [`shutdown_timeout`](Self::shutdown_timeout) limits that wait. In a child of `fork`, which has
/// none of its threads, dropping it does nothing.
#[derive(Debug)]
pub struct Runtime {
    pub(crate) handle: Handle,
    /// How often the process had been forked when it was built.
    forks: u32,
}

impl Runtime {
    /// A runtime with a normal worker for each CPU, which opens real-time lanes as they are needed.
    pub fn new() -> io::Result<Self> {
        Self::builder().build()
    }

    /// Configures a runtime.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// A handle, to clone for other threads.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Puts the calling thread in this runtime. See [`Handle::enter`].
    pub fn enter(&self) -> EnterGuard<'_> {
        self.handle.enter()
    }

    /// Spawns a task at `priority`. See [`spawn`](crate::spawn).
    #[track_caller]
    pub fn spawn<F>(&self, priority: Priority, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        self.handle.spawn(priority, future)
    }

    /// Runs a closure that may block. See [`task::spawn_blocking`](crate::task::spawn_blocking).
    #[track_caller]
    pub fn spawn_blocking<F, T>(&self, priority: Priority, closure: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.handle.spawn_blocking(priority, closure)
    }

    /// See [`task::try_spawn_blocking`](crate::task::try_spawn_blocking).
    #[track_caller]
    pub fn try_spawn_blocking<F, T>(
        &self,
        priority: Priority,
        closure: F,
    ) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.handle.try_spawn_blocking(priority, closure)
    }

    /// Spawns a task whose future need not be `Send`. See [`task::spawn_pinned`](crate::task::spawn_pinned).
    #[track_caller]
    pub fn spawn_pinned<C, F>(&self, priority: Priority, create: C) -> JoinHandle<F::Output>
    where
        C: FnOnce() -> F + Send + 'static,
        F: Future<Output: Send + 'static>,
    {
        self.handle.spawn_pinned(priority, create)
    }

    /// Runs `future` on the calling thread, and returns its output.
    ///
    /// The thread takes part like a task: it lends its kernel priority to what it waits for, is boosted
    /// for the locks that it holds, and runs the future's timers and I/O itself.
    ///
    /// # Panics
    ///
    /// Inside a task or another `block_on`.
    #[track_caller]
    pub fn block_on<F: IntoFuture>(&self, future: F) -> F::Output {
        self.handle.block_on(future)
    }

    /// Which real-time priorities have been asked for, what the kernel granted, and how to get the rest.
    pub fn realtime_status(&self) -> RealtimeStatus {
        self.handle.realtime_status()
    }

    /// The counters of each lane that has been used, highest first. Reading them takes no lock.
    pub fn counters(&self) -> Vec<LaneCounters> {
        self.handle().counters()
    }

    /// Reads every task's state, priorities and waits. It needs no worker, so it works while the program
    /// is stuck, and it holds no lock for longer than a few entries take.
    pub fn snapshot(&self) -> Snapshot {
        self.handle().snapshot()
    }

    /// Copies what the flight recorder holds, while it goes on recording. `None` unless the runtime was
    /// built with [`flight_recorder`](Builder::flight_recorder).
    pub fn trace(&self) -> Option<Trace> {
        self.handle().trace()
    }

    /// Drops the runtime, but waits no longer than `timeout` for polls and blocking closures under way.
    ///
    /// A thread that is still busy then is left to finish, drops its task and exits. A plug-in must not be
    /// unloaded before that.
    pub fn shutdown_timeout(self, timeout: Duration) {
        self.shut_down(Instant::now().checked_add(timeout));
    }

    /// Drops the runtime without waiting for its threads: [`shutdown_timeout`](Self::shutdown_timeout) of zero.
    pub fn shutdown_background(self) {
        self.shutdown_timeout(Duration::ZERO);
    }

    fn shut_down(&self, deadline: Option<Instant>) {
        let scheduler = &self.handle.scheduler;
        // A child shares the parent's descriptors, and would wake that one's workers.
        if !scheduler.is_closed() && self.forks == fork_count() {
            scheduler.shut_down(deadline);
            signal::restore_actions(scheduler);
        }
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.shut_down(None);
    }
}
