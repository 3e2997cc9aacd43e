//! Checks the settings against the machine, and starts the runtime.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::thread;

use async_pi_graph::reserve;
use async_pi_graph::timer;
use async_pi_kernel::{Baseline, CpuSet, Rank, probe_pi};

use super::{Builder, Lane};
use crate::diagnostics::recorder::Recorder;
use crate::os::spawner::Spawner;
use crate::rights::{Band, OwnRights, Rights};
use crate::scheduler::{LanePlan, PoolSettings, Scheduler};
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
    /// | `Other` | A hook panics |
    /// | the system's | It refuses a thread, or to lock memory |
    pub fn build(self) -> io::Result<Runtime> {
        self.check().map_err(invalid)?;
        timer::install(&timer::Source(|duration| {
            Box::pin(crate::time::sleep(duration))
        }));
        crate::os::std_key::delete_at_unload();
        probe_pi().map_err(|error| {
            let message = format!("the kernel refuses PI futexes ({error}). async-pi cannot run in this sandbox or emulator.");
            io::Error::new(ErrorKind::Unsupported, message)
        })?;
        let (own_rights, usable) = self.probe()?;
        let mut baseline = Baseline::of_caller()?;
        let usable = usable.unwrap_or_else(|| baseline.cpus.clone());
        let subset = |cpus: &Vec<_>| usable.subset(cpus).map_err(invalid);
        baseline.cpus = self.cpus.as_ref().map_or(Ok(baseline.cpus), subset)?;
        let lane_cpus = self
            .lanes
            .iter()
            .map(|lane| lane.cpus.as_ref().map(subset).transpose());
        let lane_cpus = lane_cpus.collect::<io::Result<Vec<_>>>()?;

        let events = self.flight_recorder;
        let recorder = (events != 0)
            .then(|| Recorder::new(events))
            .transpose()
            .map_err(|error| {
                invalid(format!(
                    "cannot make a flight recorder of {events} events: {error}"
                ))
            })?;
        let spawner = Spawner::new(self.threads.clone(), baseline);
        let plan = |band: &Band| self.plan(band, &lane_cpus, &spawner.baseline.cpus);
        let rights = self.rights(own_rights, &spawner, |band| plan(band).workers.into());
        let plans: Vec<_> = rights.bands.all.iter().map(plan).collect();
        let threads = PoolSettings {
            spawner,
            spares: self.spare_threads,
            may_move_threads: self.realtime != Realtime::Off || self.names_cpus(),
        };
        let scheduler = Scheduler::new(
            rights,
            threads,
            self.max_blocking_threads,
            recorder.map(|recorder| Box::new(recorder) as _),
            |lane| plans[usize::from(lane)].clone(),
        );
        // From here on, dropping it stops whatever has been started.
        let runtime = Runtime {
            handle: Handle::new(scheduler.clone()),
            forks: async_pi_kernel::sys::process::fork_count(),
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
        if self.threads.tokio.as_ref().is_some_and(|tokio| {
            tokio.runtime_flavor() != tokio::runtime::RuntimeFlavor::MultiThread
        }) {
            return Err("the tokio runtime must be a multi-thread one: nothing would drive any other's sockets and timers".to_owned());
        }
        Ok(())
    }

    fn names_cpus(&self) -> bool {
        self.cpus.is_some() || self.lanes.iter().any(|lane| lane.cpus.is_some())
    }

    /// Finds the process's rights and its usable CPUs, as far as the settings need them.
    fn probe(&self) -> io::Result<(OwnRights, Option<CpuSet>)> {
        let (is_off, names_cpus) = (self.realtime == Realtime::Off, self.names_cpus());
        let probe = move || {
            let rights = if is_off {
                OwnRights::UNUSED
            } else {
                OwnRights::probe()
            };
            Ok((rights, names_cpus.then(CpuSet::usable).transpose()?))
        };
        if is_off && !names_cpus {
            return probe();
        }
        // Both probes change the thread that makes them.
        let outcome = thread::Builder::new().spawn(probe)?.join();
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    #[cfg_attr(
        not(feature = "rtkit"),
        expect(unused_variables, reason = "they are for rtkit")
    )]
    fn rights(
        &self,
        own: OwnRights,
        spawner: &Arc<Spawner>,
        workers: impl Fn(&Band) -> usize,
    ) -> Rights {
        #[cfg(feature = "rtkit")]
        if self.realtime == Realtime::Desktop {
            let levels = self.lanes.iter().map(|lane| lane.priority.kernel_level());
            let named: Vec<_> = levels.filter(|&level| level != 0).collect();
            return Rights::on_desktop(own, spawner, &named, workers);
        }
        Rights::new(own)
    }

    /// The settings of the lane for `band`. `lane_cpus` are those of each named lane that has its own.
    fn plan(&self, band: &Band, lane_cpus: &[Option<CpuSet>], default_cpus: &CpuSet) -> LanePlan {
        // Where refused levels share a lane, it has the most workers of any, and the CPUs of the highest.
        let named = self.lanes.iter().zip(lane_cpus);
        let named = named.filter(|(lane, _)| band.priorities.contains(&lane.priority));
        let with_cpus = named
            .clone()
            .filter_map(|(lane, cpus)| Some((lane.priority, cpus.as_ref()?)));
        let highest = with_cpus.max_by_key(|&(priority, _)| priority);
        let cpus = highest.map_or(default_cpus, |(_, cpus)| cpus);
        let workers = named.clone().filter_map(|(lane, _)| lane.workers).max();
        let workers = workers.unwrap_or_else(|| match (band.own, self.workers) {
            (0, Some(workers)) => workers,
            (0, None) if self.cpus.is_some() || cpus != default_cpus => cpus.count(),
            // This also heeds a cgroup's quota.
            (0, None) => thread::available_parallelism().map_or(1, usize::from),
            _ => 1,
        });
        LanePlan {
            workers: workers.min(MAX_THREADS) as u16,
            cpus: cpus.clone(),
            wake_early: named
                .map(|(lane, _)| lane.wake_early)
                .max()
                .unwrap_or_default(),
        }
    }
}

fn invalid(message: String) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, message)
}
