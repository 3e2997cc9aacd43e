//! Checks the settings against the machine, and starts the runtime.

use std::io::{self, ErrorKind};
use std::thread;

use async_pi_graph::{registry, reserve};
use async_pi_kernel::{Rank, probe_pi};

use super::{Builder, Lane};
use crate::diagnostics::recorder::Recorder;
use crate::os::cpus::CpuSet;
use crate::rights::Rights;
use crate::scheduler::{LaneIndex, LanePlan, Scheduler, ThreadSettings};
use crate::{Handle, Realtime, Runtime, os};

const MAX_THREADS: usize = 4096;
const MAX_RESERVE: usize = 1 << 28;

impl Builder {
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
            recorder.map(|recorder| Box::new(recorder) as _),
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

        #[cfg(feature = "test-util")]
        if self.start_paused {
            scheduler.pause_clock()?;
        }
        reserve(self.reserve);
        registry::reserve(self.reserve);
        scheduler
            .lanes
            .iter()
            .filter(|lane| lane.is_open())
            .for_each(|lane| lane.driver.reserve(self.reserve));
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
                wake_early: named
                    .iter()
                    .map(|lane| lane.wake_early)
                    .max()
                    .unwrap_or_default(),
            })
        };
        (0..=rights.last_lane()).map(plan).collect()
    }
}

fn invalid(message: String) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, message)
}
