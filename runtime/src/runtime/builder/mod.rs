//! A runtime's settings.

mod build;
mod lane;

pub use self::lane::Lane;
use crate::Realtime;
use crate::diagnostics::Watchdog;
use crate::os::spawner::{Hook, ThreadOptions};

/// Configures a [`Runtime`](crate::Runtime).
///
/// ```
/// use async_pi::{Lane, Priority, Realtime, Runtime};
///
/// let runtime = Runtime::builder()
///     .workers(2)
///     .lane(Lane::new(Priority::realtime(80)).workers(1))
///     .realtime(Realtime::Preferred)
///     .build()?;
/// println!("{}", runtime.realtime_status());
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    workers: Option<usize>,
    cpus: Option<Vec<usize>>,
    lanes: Vec<Lane>,
    realtime: Realtime,
    spare_threads: usize,
    max_blocking_threads: usize,
    threads: ThreadOptions,
    lock_memory: bool,
    reserve: usize,
    flight_recorder: usize,
    watchdog: Option<Watchdog>,
    #[cfg(feature = "test-util")]
    start_paused: bool,
}

impl Default for Builder {
    fn default() -> Self {
        Self {
            workers: None,
            cpus: None,
            lanes: Vec::new(),
            realtime: Realtime::default(),
            spare_threads: 8,
            max_blocking_threads: 512,
            threads: ThreadOptions::default(),
            lock_memory: false,
            reserve: 0,
            flight_recorder: 0,
            watchdog: None,
            #[cfg(feature = "test-util")]
            start_paused: false,
        }
    }
}

impl Builder {
    /// The number of workers in the normal lane. The default is one for each CPU that it can use.
    pub fn workers(self, workers: usize) -> Self {
        Self {
            workers: Some(workers),
            ..self
        }
    }

    /// The CPUs of every thread, unless its [`Lane`] has its own. The default is those of the thread
    /// that calls [`build`](Self::build).
    pub fn cpus(self, cpus: impl IntoIterator<Item = usize>) -> Self {
        Self {
            cpus: Some(cpus.into_iter().collect()),
            ..self
        }
    }

    /// Opens a lane now, so that no task has to create its threads later.
    pub fn lane(mut self, lane: Lane) -> Self {
        self.lanes.push(lane);
        self
    }

    /// What to do about real-time priorities. The default is [`Realtime::Preferred`].
    pub fn realtime(self, realtime: Realtime) -> Self {
        Self { realtime, ..self }
    }

    /// How many threads stand parked to replace workers. The default is 8. One that has polled tasks is kept even
    /// beyond that, until the runtime is dropped.
    ///
    /// A boosted task that unlocks in the middle of a poll takes its thread down with it, and a spare
    /// takes its place. A chain of N owners can so use N at once. When none is left, the lane waits for
    /// a thread to be created, and that is counted as a shortage.
    pub fn spare_threads(self, spare_threads: usize) -> Self {
        Self {
            spare_threads,
            ..self
        }
    }

    /// How many `spawn_blocking` closures run at once. Others wait, by priority. The default is 512.
    pub fn max_blocking_threads(self, max_blocking_threads: usize) -> Self {
        Self {
            max_blocking_threads,
            ..self
        }
    }

    /// The stack size of each thread, in bytes. The default is that of [`std::thread`].
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.threads.stack_size = Some(bytes);
        self
    }

    /// Whether each thread touches its whole stack when it starts, so that it takes no fault there later.
    pub fn prefault_stacks(mut self, prefault_stacks: bool) -> Self {
        self.threads.prefault_stacks = prefault_stacks;
        self
    }

    /// The name of every thread. The kernel keeps 15 bytes of it. By default `top -H` shows each thread's job.
    pub fn thread_name(self, name: impl Into<String>) -> Self {
        let name = name.into();
        self.thread_name_fn(move || name.clone())
    }

    /// Like [`thread_name`](Self::thread_name), with a function that is asked for each new thread.
    pub fn thread_name_fn(mut self, name: impl Fn() -> String + Send + Sync + 'static) -> Self {
        self.threads.name = Some(Hook::new(name));
        self
    }

    /// Runs `hook` on each of the runtime's threads, spares included, before that does anything else. Any thread
    /// may come to run any task or closure, so this is the place for what they all need, such as flush-to-zero.
    ///
    /// A nice value or timer slack that it sets stays. Levels and CPUs are the runtime's to set: see [`Lane`].
    ///
    /// If it panics, [`build`](Self::build) fails with its message. A thread that starts later carries on.
    ///
    /// ```
    /// use std::cell::Cell;
    ///
    /// thread_local!(static IS_READY: Cell<bool> = const { Cell::new(false) });
    ///
    /// let runtime = async_pi::Runtime::builder().on_thread_start(|| IS_READY.set(true)).build()?;
    /// let task = runtime.spawn(async_pi::Priority::MIN, async { IS_READY.get() });
    /// assert!(runtime.block_on(task)?);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn on_thread_start(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.threads.on_start = Some(Hook::new(hook));
        self
    }

    /// Runs `hook` on each of the runtime's threads as that exits. Dropping the runtime waits for it.
    pub fn on_thread_stop(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.threads.on_stop = Some(Hook::new(hook));
        self
    }

    /// Whether to lock the present and future memory of the whole process into RAM, with `mlockall`. It
    /// stays locked after the runtime is dropped. [`build`](Self::build) fails if it is refused.
    pub fn lock_memory(self, lock_memory: bool) -> Self {
        Self {
            lock_memory,
            ..self
        }
    }

    /// Makes room now for about this many tasks and waiters, and as many timers in each lane that is
    /// opened. Beyond that, whoever needs more allocates it, with no lock held.
    pub fn reserve(self, waiters: usize) -> Self {
        Self {
            reserve: waiters,
            ..self
        }
    }

    /// Keeps the latest `events` polls, waits, boosts and hand-offs for [`Runtime::trace`](crate::Runtime::trace). A poll makes
    /// about three, of under 100 bytes each. The default is 0, which is off.
    pub fn flight_recorder(self, events: usize) -> Self {
        Self {
            flight_recorder: events,
            ..self
        }
    }

    /// Starts a thread that reports long polls, starving tasks and uncollected grants.
    pub fn watchdog(self, watchdog: Watchdog) -> Self {
        Self {
            watchdog: Some(watchdog),
            ..self
        }
    }

    /// Whether the runtime's clock starts [paused](crate::time::pause).
    #[cfg(feature = "test-util")]
    pub fn start_paused(self, start_paused: bool) -> Self {
        Self {
            start_paused,
            ..self
        }
    }

    /// Lets tokio's sockets and timers, and crates built on them, work inside this runtime. `handle`
    /// must be that of a multi-thread tokio runtime.
    ///
    /// Their wakes come from tokio's threads, which nothing boosts, and `tokio::spawn` spawns on tokio.
    #[cfg(feature = "tokio")]
    pub fn tokio(mut self, handle: tokio::runtime::Handle) -> Self {
        self.threads.tokio = Some(handle);
        self
    }
}
