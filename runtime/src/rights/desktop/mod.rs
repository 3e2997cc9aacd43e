//! Real-time levels for a process without rights, from rtkit.
//!
//! rtkit raises single threads, a few at a time, in milliseconds, and a thread that has come down cannot go up
//! again. So it raises only [`Donors`] and their guard, once, and those hold the ordinary threads of the lanes up.

mod bus;
mod plan;

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_pi_kernel::shim::thread::JoinHandle;
use async_pi_kernel::sys::sched::lower_run_time_limit;
use async_pi_kernel::{Donors, Levels, Lock, Parker, Policy, Thread, Tid};

use self::bus::Connection;
use self::plan::PlannedDonor;
use super::bands::{Band, Bands};
use super::guard::Guard;
use super::{Grantor, RtkitRefusal};
use crate::os::spawner::Spawner;

/// How long all requests together may take, and how much of that a silent portal may use.
const PATIENCE: Duration = Duration::from_millis(1500);
const PORTAL_PATIENCE: Duration = Duration::from_millis(600);
/// The pause after each of the first refusals, which outlast rtkit's window of 20 s, and after each later one.
const RETRIES: (usize, Duration, Duration) = (8, Duration::from_secs(3), Duration::from_secs(60));
/// How often, at most, the guard looks for demotions.
const LOOK_INTERVAL: Duration = Duration::from_millis(50);

/// What a process has been granted.
pub struct Granted {
    pub bands: Bands,
    pub levels: Arc<Levels>,
    pub guard: Guard,
    pub desktop: Arc<Desktop>,
}

pub struct Desktop {
    pub grantor: Grantor,
    /// The highest level that rtkit allows, which is the guard's.
    pub ceiling: u8,
    levels: Arc<Levels>,
    state: Lock<State>,
    /// Where the thread sleeps that asks again.
    parker: Parker,
}

#[derive(Default)]
struct State {
    /// In the order in which they are asked for, once they all exist.
    requests: Arc<[Request]>,
    /// The outcome of the last round of requests.
    refusal: Option<RtkitRefusal>,
    donors: Vec<JoinHandle<()>>,
    asker: Option<JoinHandle<()>>,
    is_closed: bool,
}

/// A thread that rtkit should raise.
#[derive(Clone, Copy)]
struct Request {
    tid: Tid,
    level: u8,
    /// `None` for the guard.
    donor: Option<usize>,
    is_for_workers: bool,
}

/// Asks the portal, and then rtkit, for lanes at the `named` levels.
pub fn ask(
    spawner: &Arc<Spawner>,
    named: &[u8],
    workers: impl Fn(&Band) -> usize,
) -> Result<Granted, RtkitRefusal> {
    let start = Instant::now();
    let through = |grantor, first_answer| {
        let bus = Connection::open(grantor, start + first_answer)?;
        let terms = bus.terms()?;
        // The guard needs a level above the lanes.
        if terms.ceiling < 2 {
            return Err(RtkitRefusal::Ceiling(terms.ceiling));
        }
        let bands = Bands::fitted(named, terms.ceiling - 1);
        let plan = plan::donors(&bands, &workers);
        let granted = Granted::start(spawner, grantor, terms.ceiling, bands, &plan)
            .map_err(|_| RtkitRefusal::Unusable)?;
        lower_run_time_limit(terms.run_time);
        granted.obtain(spawner, bus, start + first_answer, start + PATIENCE)
    };
    through(Grantor::Portal, PORTAL_PATIENCE).or_else(|of_portal| {
        // A sandbox has no system bus, and there it is the portal's answer that counts.
        through(Grantor::Rtkit, PATIENCE).map_err(|of_rtkit| match of_rtkit {
            RtkitRefusal::Absent => of_portal,
            _ => of_rtkit,
        })
    })
}

impl Granted {
    /// Starts the guard and the donors, as ordinary threads.
    fn start(
        spawner: &Arc<Spawner>,
        grantor: Grantor,
        ceiling: u8,
        bands: Bands,
        plan: &[PlannedDonor],
    ) -> io::Result<Self> {
        let mut by_level: Vec<_> = plan.iter().enumerate().collect();
        by_level.sort_by_key(|(_, donor)| donor.level);
        let donors = Donors::new(
            by_level
                .iter()
                .map(|(_, donor)| (donor.level, donor.is_for_workers)),
        )?;
        let levels = Arc::new(bands.levels(Some(donors)));
        let desktop = Arc::new(Desktop {
            grantor,
            ceiling,
            levels: levels.clone(),
            state: Lock::default(),
            parker: Parker::new(),
        });
        let (watched, mut looked) = (desktop.clone(), Instant::now());
        let guard = Guard::start(spawner, &levels, move || {
            if looked.elapsed() >= LOOK_INTERVAL {
                looked = Instant::now();
                watched.look(|_| true);
            }
        })?;
        let of_guard = Request {
            tid: guard.tid(),
            level: ceiling,
            donor: None,
            is_for_workers: true,
        };
        let mut requests = vec![of_guard; 1 + plan.len()];
        let started = by_level
            .iter()
            .enumerate()
            .try_for_each(|(index, &(turn, donor))| {
                let (tid, handle) = desktop.spawn(spawner, "pi-donor", move |desktop| {
                    desktop.donors().serve(index)
                })?;
                desktop.state.lock().donors.push(handle);
                requests[1 + turn] = Request {
                    tid,
                    level: donor.level,
                    donor: Some(index),
                    is_for_workers: donor.is_for_workers,
                };
                Ok(())
            });
        desktop.state.lock().requests = requests.into();
        let granted = Self {
            bands,
            levels,
            guard,
            desktop,
        };
        match started {
            Ok(()) => Ok(granted),
            Err(error) => {
                granted.stop();
                Err(error)
            }
        }
    }

    /// Makes the first round of requests. It is of no use unless the guard and the highest lane get their levels.
    fn obtain(
        self,
        spawner: &Arc<Spawner>,
        bus: Connection,
        first_answer: Instant,
        deadline: Instant,
    ) -> Result<Self, RtkitRefusal> {
        let (desktop, requests) = (&self.desktop, self.desktop.requests());
        let bus = bus.until(first_answer);
        let outcome = desktop
            .raise(&bus, &requests[..1])
            .and_then(|()| desktop.raise(&bus.until(deadline), &requests[1..]));
        desktop.state.lock().refusal = outcome.err();
        let refusal = match outcome {
            Err(refusal) if !desktop.is_raised(&requests[1]) => Some(refusal),
            _ => desktop
                .spawn(spawner, "pi-rtkit", Desktop::keep_asking)
                .map(|(_, handle)| desktop.state.lock().asker = Some(handle))
                .err()
                .map(|_| RtkitRefusal::Unusable),
        };
        match refusal {
            None => Ok(self),
            Some(refusal) => {
                self.stop();
                Err(refusal)
            }
        }
    }

    fn stop(self) {
        self.desktop.stop();
        self.guard.stop();
    }
}

impl Desktop {
    fn donors(&self) -> &Donors {
        self.levels.donors().expect("a desktop has donors")
    }

    fn requests(&self) -> Arc<[Request]> {
        self.state.lock().requests.clone()
    }

    fn spawn(
        self: &Arc<Self>,
        spawner: &Arc<Spawner>,
        job: &str,
        body: impl FnOnce(&Self) + Send + 'static,
    ) -> io::Result<(Tid, JoinHandle<()>)> {
        let (own, thread) = (self.clone(), Thread::claim());
        let handle = spawner.spawn(job, thread, &self.levels, move || body(&own))?;
        Ok((thread.tid().expect("it runs until it is stopped"), handle))
    }

    /// Asks the kernel, since rtkit tells nobody when it demotes.
    fn is_raised(&self, request: &Request) -> bool {
        match request.donor {
            Some(index) => self.donors().refresh(index, request.tid),
            None => Policy::of(request.tid).is_ok_and(|policy| policy.level() == request.level),
        }
    }

    /// Asks for each thread that lacks its level, up to the first refusal. So no donor is raised without the guard.
    fn raise(&self, bus: &Connection, requests: &[Request]) -> Result<(), RtkitRefusal> {
        let mut lacking = requests.iter().filter(|request| !self.is_raised(request));
        lacking.try_for_each(|request| {
            bus.raise(request.tid, request.level)?;
            self.is_raised(request)
                .then_some(())
                .ok_or(RtkitRefusal::Denied)
        })
    }

    /// Says why one of the chosen threads lacks its level, if one does, and has that seen to.
    fn look(&self, is_chosen: impl Fn(&Request) -> bool) -> Option<RtkitRefusal> {
        let requests = self.requests();
        let chosen = requests.iter().filter(|request| is_chosen(request));
        if chosen.filter(|request| !self.is_raised(request)).count() == 0 {
            return None;
        }
        let refusal = self.state.lock().refusal;
        if refusal.is_none() {
            self.parker.unpark();
        }
        refusal.or(Some(RtkitRefusal::Demoted))
    }

    /// Why the workers at `level` are not held up, if they are not.
    pub fn refusal_of_lane(&self, level: u8) -> Option<RtkitRefusal> {
        self.look(|request| request.level == level && request.is_for_workers)
    }

    /// Why boosts to `level` have fewer donors than they should, if they do.
    pub fn refusal_of_boosts(&self, level: u8) -> Option<RtkitRefusal> {
        self.look(|request| request.level == level || request.donor.is_none())
    }

    /// The life of the one thread that talks to D-Bus after `build`.
    fn keep_asking(&self) {
        let (soon, short_pause, long_pause) = RETRIES;
        let mut refusals = 0;
        loop {
            refusals = if self.state.lock().refusal.is_some() {
                refusals + 1
            } else {
                0
            };
            let pause = if refusals <= soon {
                short_pause
            } else {
                long_pause
            };
            if self.state.lock().is_closed {
                return;
            }
            self.parker
                .park((refusals != 0).then(|| Instant::now() + pause));
            if self.state.lock().is_closed {
                return;
            }
            let requests = self.requests();
            let outcome = match requests.iter().all(|request| self.is_raised(request)) {
                true => Ok(()),
                false => Connection::open(self.grantor, Instant::now() + PATIENCE)
                    .and_then(|bus| self.raise(&bus, &requests)),
            };
            self.state.lock().refusal = outcome.err();
        }
    }

    /// Ends every loan, and waits for the threads to exit.
    pub fn stop(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        let (asker, donors) = (state.asker.take(), std::mem::take(&mut state.donors));
        state.requests = Arc::default();
        drop(state);
        self.parker.unpark();
        // It goes first: rtkit must not be asked for an id that has passed to another thread.
        let _ = asker.map(JoinHandle::join);
        self.donors().close();
        donors.into_iter().for_each(|donor| drop(donor.join()));
    }
}
