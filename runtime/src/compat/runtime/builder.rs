//! A runtime's settings.

use std::io;
use std::time::Duration;

use super::current_thread::CurrentThread;
use super::handle::Label;
use super::{Runtime, RuntimeFlavor};

/// Configures a [`Runtime`] with tokio's methods.
#[derive(Debug)]
pub struct Builder {
    builder: crate::Builder,
    flavor: RuntimeFlavor,
    name: Option<String>,
}

impl Builder {
    /// For a runtime with a worker for each CPU.
    pub fn new_multi_thread() -> Self {
        crate::Runtime::builder().into()
    }

    /// For a runtime that polls one thing at a time, and only during [`Runtime::block_on`].
    ///
    /// The tasks are on one worker thread, which takes turns with the caller of `block_on`. Each turn
    /// costs two switches of thread, and the caller waits for it at [`Priority::MIN`](crate::Priority::MIN).
    /// A task at a real-time priority, its own or a boost, takes no turns and runs at once.
    pub fn new_current_thread() -> Self {
        Self {
            flavor: RuntimeFlavor::CurrentThread,
            ..Self::new_multi_thread()
        }
    }

    fn set(&mut self, change: impl FnOnce(crate::Builder) -> crate::Builder) -> &mut Self {
        self.builder = change(std::mem::take(&mut self.builder));
        self
    }

    /// The number of workers of a multi-thread runtime.
    ///
    /// # Panics
    ///
    /// If that is 0.
    #[track_caller]
    pub fn worker_threads(&mut self, workers: usize) -> &mut Self {
        assert!(workers > 0, "`worker_threads` must not be 0");
        self.set(|builder| builder.workers(workers))
    }

    /// How many `spawn_blocking` closures run at once.
    ///
    /// # Panics
    ///
    /// If that is 0.
    #[track_caller]
    pub fn max_blocking_threads(&mut self, threads: usize) -> &mut Self {
        assert!(threads > 0, "`max_blocking_threads` must not be 0");
        self.set(|builder| builder.max_blocking_threads(threads))
    }

    /// The runtime's name, which its [`Handle`](super::Handle::name) tells.
    ///
    /// # Panics
    ///
    /// If that is blank.
    #[track_caller]
    pub fn name(&mut self, name: impl Into<String>) -> &mut Self {
        let name = name.into();
        assert!(
            !name.trim().is_empty(),
            "a runtime's name must not be blank"
        );
        self.name = Some(name);
        self
    }

    /// The name of the runtime's threads.
    pub fn thread_name(&mut self, name: impl Into<String>) -> &mut Self {
        self.set(|builder| builder.thread_name(name))
    }

    /// Has `name` called for the name of each thread.
    pub fn thread_name_fn<F: Fn() -> String + Send + Sync + 'static>(
        &mut self,
        name: F,
    ) -> &mut Self {
        self.set(|builder| builder.thread_name_fn(name))
    }

    /// The stack size of each thread, in bytes.
    pub fn thread_stack_size(&mut self, bytes: usize) -> &mut Self {
        self.set(|builder| builder.stack_size(bytes))
    }

    /// Has each thread call `hook` first. There are more threads than workers: some stand spare.
    pub fn on_thread_start<F: Fn() + Send + Sync + 'static>(&mut self, hook: F) -> &mut Self {
        self.set(|builder| builder.on_thread_start(hook))
    }

    /// Has each thread call `hook` last.
    pub fn on_thread_stop<F: Fn() + Send + Sync + 'static>(&mut self, hook: F) -> &mut Self {
        self.set(|builder| builder.on_thread_stop(hook))
    }

    /// Whether the clock begins [paused](crate::time::pause).
    #[cfg(feature = "test-util")]
    pub fn start_paused(&mut self, start_paused: bool) -> &mut Self {
        self.set(|builder| builder.start_paused(start_paused))
    }

    /// Timers and I/O are always on.
    pub fn enable_all(&mut self) -> &mut Self {
        self
    }

    /// I/O is always on.
    pub fn enable_io(&mut self) -> &mut Self {
        self
    }

    /// Timers are always on.
    pub fn enable_time(&mut self) -> &mut Self {
        self
    }

    /// Tunes only how soon tokio gives up an idle thread, so it has no effect here.
    pub fn thread_keep_alive(&mut self, _: Duration) -> &mut Self {
        self
    }

    /// Tunes only tokio's scheduler, so it has no effect here.
    ///
    /// # Panics
    ///
    /// If `polls` is 0.
    #[track_caller]
    pub fn global_queue_interval(&mut self, polls: u32) -> &mut Self {
        assert!(polls > 0, "`global_queue_interval` must not be 0");
        self
    }

    /// Tunes only tokio's scheduler, so it has no effect here.
    ///
    /// # Panics
    ///
    /// If `polls` is 0.
    #[track_caller]
    pub fn event_interval(&mut self, polls: u32) -> &mut Self {
        assert!(polls > 0, "`event_interval` must not be 0");
        self
    }

    /// Starts the runtime.
    pub fn build(&mut self) -> io::Result<Runtime> {
        let is_current_thread = self.flavor == RuntimeFlavor::CurrentThread;
        let runtime = match is_current_thread {
            true => self.builder.clone().workers(1).build()?,
            false => self.builder.clone().build()?,
        };
        let (flavor, name) = (self.flavor, self.name.clone());
        Label { flavor, name }.attach(runtime.handle());
        Ok(Runtime {
            current_thread: is_current_thread.then(|| CurrentThread::new(runtime.handle().clone())),
            ..runtime.into()
        })
    }
}

/// A multi-thread builder that begins with these settings.
impl From<crate::Builder> for Builder {
    fn from(builder: crate::Builder) -> Self {
        Self {
            builder,
            flavor: RuntimeFlavor::MultiThread,
            name: None,
        }
    }
}
