//! Configures a runtime, and checks the configuration against the machine.

use std::io::{self, ErrorKind};
use std::thread;

use async_pi_sync::__private::{Rank, probe_pi, registry, reserve};

use crate::diagnostics::Watchdog;
use crate::diagnostics::recorder::Recorder;
use crate::os::cpus::CpuSet;
use crate::realtime::Rights;
use crate::scheduler::{LaneIndex, LanePlan, Scheduler, ThreadSettings};
use crate::{Handle, Priority, Realtime, Runtime, os};

const MAX_THREADS: usize = 4096;
const MAX_RESERVE: usize = 1 << 28;

/// A lane to open when the runtime is built: the workers that run tasks of one real-time priority.
///
/// A lane that is not named opens when it is first needed, with one worker on the default CPUs.
#[derive(Clone, Debug)]
#[must_use]
pub struct Lane {
    priority: Priority,
    workers: Option<usize>,
    cpus: Option<Vec<usize>>,
}

impl Lane {
    /// The lane of `priority`. Any normal priority names the one lane that they all share.
    pub fn new(priority: Priority) -> Self {
        Self {
            priority,
            workers: None,
            cpus: None,
        }
    }

    /// How many tasks it can poll at once. The default for a real-time lane is 1.
    pub fn workers(self, workers: usize) -> Self {
        Self {
            workers: Some(workers),
            ..self
        }
    }

    /// The CPUs of its workers, in place of [`Builder::cpus`].
    pub fn cpus(self, cpus: impl IntoIterator<Item = usize>) -> Self {
        Self {
            cpus: Some(cpus.into_iter().collect()),
            ..self
        }
    }
}

/// Configures a [`Runtime`].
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
    /// takes that seat. A chain of N owners can so use N at once. When none is left, the lane waits for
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

    /// Keeps the latest `events` polls, waits, boosts and hand-offs for [`Runtime::trace`]. A poll makes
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

    /// Starts the runtime.
    ///
    /// # Errors
    ///
    /// | Kind | When |
    /// |---|---|
    /// | `InvalidInput` | A count is out of range, a CPU is not there, or a lane is named twice |
    /// | `PermissionDenied` | [`Realtime::Required`] is not met |
    /// | `Unsupported` | The kernel has no PI futexes |
    /// | the system's | It refuses a thread, or to lock memory |
    pub fn build(self) -> io::Result<Runtime> {
        self.check().map_err(invalid)?;
        probe_pi().map_err(|error| {
            let message = format!("the kernel refuses PI futexes ({error}). async-pi cannot run in this sandbox or emulator.");
            io::Error::new(ErrorKind::Unsupported, message)
        })?;
        // Both probes change the thread that makes them.
        let realtime = self.realtime;
        let probe =
            thread::Builder::new().spawn(move || (Rights::probe(realtime), CpuSet::usable()))?;
        let (rights, usable) = probe
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        let usable = usable?;
        let cpus = self
            .cpus
            .as_ref()
            .map_or_else(CpuSet::current, |cpus| usable.subset(cpus).map_err(invalid))?;
        let plans = self.plans(&rights, &usable, cpus).map_err(invalid)?;

        let events = self.flight_recorder;
        let recorder = (events != 0)
            .then(|| Recorder::new(events))
            .transpose()
            .map_err(|error| {
                invalid(format!(
                    "cannot make a flight recorder of {events} events: {error}"
                ))
            })?;
        let threads = ThreadSettings {
            spares: self.spare_threads,
            cpus,
            stack_size: self.stack_size,
            prefault_stacks: self.prefault_stacks,
            #[cfg(feature = "tokio")]
            tokio: self.tokio,
        };
        let scheduler = Scheduler::new(
            rights,
            threads,
            self.max_blocking_threads,
            recorder,
            |lane| plans[usize::from(lane)],
        );
        // From here on, dropping it stops whatever has been started.
        let runtime = Runtime {
            handle: Handle::new(scheduler.clone()),
        };
        self.watchdog
            .map_or(Ok(()), |watchdog| watchdog.start(&scheduler))?;
        scheduler.start(self.lanes.iter().map(|lane| lane.priority))?;
        if let (Realtime::Required, Some(lane)) =
            (self.realtime, runtime.realtime_status().first_refused())
        {
            let cause = lane
                .refusal
                .map(|refusal| refusal.to_string())
                .unwrap_or_default();
            return Err(io::Error::new(
                ErrorKind::PermissionDenied,
                format!("cannot run at {}: {cause}", lane.wanted),
            ));
        }

        reserve(self.reserve);
        registry::reserve(self.reserve);
        scheduler
            .lanes
            .iter()
            .filter(|lane| lane.is_open())
            .for_each(|lane| lane.driver.timers.reserve(self.reserve));
        if self.lock_memory {
            os::memory::lock_all()?;
        }
        Ok(runtime)
    }

    fn check(&self) -> Result<(), String> {
        let within = |what: &str, value: usize, least, most| match (least..=most).contains(&value) {
            true => Ok(()),
            false => Err(format!(
                "{what} is {value}, but must be at least {least} and at most {most}"
            )),
        };
        within(
            "the number of workers",
            self.workers.unwrap_or(1),
            1,
            MAX_THREADS,
        )?;
        within(
            "the number of spare threads",
            self.spare_threads,
            0,
            MAX_THREADS,
        )?;
        within(
            "the limit of blocking threads",
            self.max_blocking_threads,
            1,
            usize::MAX,
        )?;
        within("the room to reserve", self.reserve, 0, MAX_RESERVE)?;
        for (
            index,
            Lane {
                priority, workers, ..
            },
        ) in self.lanes.iter().enumerate()
        {
            within(
                &format!("the number of workers in lane {priority}"),
                workers.unwrap_or(1),
                1,
                MAX_THREADS,
            )?;
            if self.lanes[..index]
                .iter()
                .any(|other| other.priority.kernel_level() == priority.kernel_level())
            {
                return Err(format!(
                    "the lane of {priority} is named twice: give it one `Lane`"
                ));
            }
        }
        if self.realtime == Realtime::Required
            && !self.lanes.iter().any(|lane| lane.priority.is_realtime())
        {
            return Err(
                "Realtime::Required needs a real-time lane to check: name one with `Builder::lane`"
                    .to_owned(),
            );
        }
        #[cfg(feature = "tokio")]
        if self.tokio.as_ref().is_some_and(|tokio| {
            tokio.runtime_flavor() != tokio::runtime::RuntimeFlavor::MultiThread
        }) {
            return Err("the tokio runtime must be a multi-thread one: nothing would drive any other's sockets and timers".to_owned());
        }
        Ok(())
    }

    /// The workers and CPUs of each lane, by index.
    fn plans(
        &self,
        rights: &Rights,
        usable: &CpuSet,
        default_cpus: CpuSet,
    ) -> Result<Vec<LanePlan>, String> {
        let plan = |index: LaneIndex| {
            // Where refused levels share a lane, it has the most workers of any, and the CPUs of the highest.
            let mut named: Vec<_> = self
                .lanes
                .iter()
                .filter(|lane| lane.priority.kernel_level().min(rights.last_lane()) == index)
                .collect();
            named.sort_by_key(|lane| lane.priority);
            let mut cpus = default_cpus;
            for list in named.iter().filter_map(|lane| lane.cpus.as_ref()) {
                cpus = usable.subset(list)?;
            }
            let workers = named
                .iter()
                .filter_map(|lane| lane.workers)
                .max()
                .unwrap_or_else(|| match (index, self.workers) {
                    (0, Some(workers)) => workers,
                    (0, None) if self.cpus.is_some() || cpus != default_cpus => cpus.count(),
                    // This also heeds a cgroup's quota.
                    (0, None) => thread::available_parallelism().map_or(1, usize::from),
                    _ => 1,
                });
            Ok(LanePlan {
                workers: workers.min(MAX_THREADS) as u16,
                cpus,
            })
        };
        (0..=rights.last_lane()).map(plan).collect()
    }
}

fn invalid(message: String) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, message)
}
