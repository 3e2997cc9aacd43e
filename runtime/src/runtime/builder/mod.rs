//! A runtime's settings.

mod build;
mod lane;

pub use self::lane::Lane;
use crate::Realtime;
use crate::diagnostics::Watchdog;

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
    stack_size: Option<usize>,
    prefault_stacks: bool,
    lock_memory: bool,
    reserve: usize,
    flight_recorder: usize,
    watchdog: Option<Watchdog>,
    #[cfg(feature = "test-util")]
    start_paused: bool,
    #[cfg(feature = "tokio")]
    tokio: Option<tokio::runtime::Handle>,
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
            stack_size: None,
            prefault_stacks: false,
            lock_memory: false,
            reserve: 0,
            flight_recorder: 0,
            watchdog: None,
            #[cfg(feature = "test-util")]
            start_paused: false,
            #[cfg(feature = "tokio")]
            tokio: None,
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

    /// How many threads stand parked to replace workers. The default is 8.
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
    pub fn stack_size(self, bytes: usize) -> Self {
        Self {
            stack_size: Some(bytes),
            ..self
        }
    }

    /// Whether each thread touches its whole stack when it starts, so that it takes no fault there later.
    pub fn prefault_stacks(self, prefault_stacks: bool) -> Self {
        Self {
            prefault_stacks,
            ..self
        }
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
    pub fn tokio(self, handle: tokio::runtime::Handle) -> Self {
        Self {
            tokio: Some(handle),
            ..self
        }
    }
}
