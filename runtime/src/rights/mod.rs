//! The right to real-time levels: finding out how far it goes, getting it from rtkit, and telling the user.

mod bands;
#[cfg(feature = "rtkit")]
mod desktop;
mod guard;
mod status;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use async_pi_kernel::shim::{AtomicBool, AtomicU64};
use async_pi_kernel::sys::sched::run_time_limit;
use async_pi_kernel::{Levels, Lock, Policy, Rank, Thread};

pub use self::bands::{Band, Bands};
use self::guard::Guard;
pub use self::guard::Overrun;
pub use self::status::{Grantor, LaneStatus, RealtimeStatus, Refusal, RtkitRefusal};
use crate::Priority;
use crate::os::spawner::Spawner;

/// What a runtime does about real-time priorities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Realtime {
    /// Use `SCHED_FIFO` as far as the kernel allows. Refused levels share one lane, at the highest
    /// level granted or on ordinary threads, and keep their order at await points.
    #[default]
    Preferred,
    /// `build` fails unless real-time lanes are named with [`Builder::lane`](crate::Builder::lane) and
    /// each gets its level.
    Required,
    /// Keep the runtime's threads ordinary, as if every level were refused.
    Off,
    /// Use the process's own rights if it has any, or else ask the realtime portal, and then rtkit. If none of
    /// that works within 1.5 s, act like [`Preferred`](Self::Preferred). It needs the feature `rtkit`.
    ///
    /// Lanes named with [`Builder::lane`](crate::Builder::lane) get distinct kernel levels, in their order. Any
    /// other priority runs in the named lane below it, or else the lowest, and those above them all share one more.
    /// With none named there are two: up to `realtime:69`, and from `realtime:70`.
    ///
    /// rtkit demands a hard `RLIMIT_RTTIME`, usually of 200 ms, which stays with the process and its children. A
    /// poll that nears it is demoted and counted, and its lane carries on.
    #[cfg(feature = "rtkit")]
    Desktop,
}

/// A set of real-time levels that any thread can add to without waiting.
#[derive(Default)]
struct LevelSet([AtomicU64; 2]);

impl LevelSet {
    #[inline]
    fn contains(&self, level: u8) -> bool {
        self.0[usize::from(level / 64)].load(Relaxed) & (1 << (level % 64)) != 0
    }

    #[inline]
    fn insert(&self, level: u8) {
        if !self.contains(level) {
            self.0[usize::from(level / 64)].fetch_or(1 << (level % 64), Relaxed);
        }
    }
}

/// How far the process's own rights go.
#[derive(Clone, Copy)]
pub struct OwnRights {
    /// The highest level that the kernel grants, or 0.
    pub ceiling: u8,
    /// Why it is no higher.
    pub refusal: Refusal,
}

impl OwnRights {
    pub const UNUSED: Self = Self {
        ceiling: 0,
        refusal: Refusal::TurnedOff,
    };

    /// Asks the kernel, by changing the calling thread's policy. Limits and capabilities do not tell the
    /// whole story: a cgroup or a sandbox can refuse too.
    pub fn probe() -> Self {
        let granted = |level| Policy::at_level(level, true).apply_to(0).is_ok();
        // A thread may keep a level that it inherited even where it could not ask for it.
        granted(0);
        let ceiling = (1..=Priority::MAX.level())
            .rev()
            .find(|&level| granted(level));
        granted(0);
        let ceiling = ceiling.unwrap_or(0);
        Self {
            ceiling,
            refusal: Refusal::of(ceiling + 1),
        }
    }
}

/// A runtime's rights, and the use made of them.
pub struct Rights {
    pub bands: Bands,
    pub levels: Arc<Levels>,
    own: OwnRights,
    #[cfg(feature = "rtkit")]
    desktop: Option<Arc<desktop::Desktop>>,
    /// Why there is no desktop's grant, or why its levels are too few.
    rtkit_refusal: Option<RtkitRefusal>,
    /// The kernel levels of the lanes for which rtkit granted nothing at `build`.
    withheld: Vec<u8>,
    guard: Lock<GuardState>,
    wanted: LevelSet,
    /// Kernel levels that have been refused since `build`, as after a `setuid`.
    revoked: LevelSet,
    any_refused: AtomicBool,
    logged: AtomicBool,
}

enum GuardState {
    NotNeeded,
    Running(Guard),
    Stopped,
}

impl Rights {
    /// A lane for each level that the process may use.
    pub fn new(own: OwnRights) -> Self {
        let bands = Bands::up_to(own.ceiling);
        let levels = Arc::new(bands.levels(None));
        Self::with(own, bands, levels)
    }

    fn with(own: OwnRights, bands: Bands, levels: Arc<Levels>) -> Self {
        if bands.fitted_to.is_some() {
            levels.publish();
        }
        Self {
            bands,
            levels,
            own,
            #[cfg(feature = "rtkit")]
            desktop: None,
            rtkit_refusal: None,
            withheld: Vec::new(),
            guard: Lock::new(GuardState::NotNeeded),
            wanted: LevelSet::default(),
            revoked: LevelSet::default(),
            any_refused: AtomicBool::new(false),
            logged: AtomicBool::new(own.refusal == Refusal::TurnedOff),
        }
    }

    /// See [`Realtime::Desktop`]. `named` are the levels of the real-time lanes that were.
    #[cfg(feature = "rtkit")]
    pub fn on_desktop(
        own: OwnRights,
        spawner: &Arc<Spawner>,
        named: &[u8],
        workers: impl Fn(&Band) -> usize,
    ) -> Self {
        if own.ceiling != 0 {
            let is_limited = run_time_limit().is_some();
            if !is_limited && named.iter().all(|&level| level <= own.ceiling) {
                return Self::new(own);
            }
            // The highest level is left to the guard.
            let bands = Bands::fitted(named, (own.ceiling - u8::from(is_limited)).max(1));
            let levels = Arc::new(bands.levels(None));
            return Self::with(own, bands, levels);
        }
        match desktop::ask(spawner, named, workers) {
            Ok(granted) => {
                let mut rights = Self::with(own, granted.bands, granted.levels);
                rights.rtkit_refusal = Some(RtkitRefusal::Ceiling(granted.desktop.ceiling));
                let lanes = rights.bands.all.iter().map(|band| band.level);
                let withheld =
                    lanes.filter(|&level| granted.desktop.refusal_of_lane(level).is_some());
                rights.withheld = withheld.collect();
                rights.desktop = Some(granted.desktop);
                rights.guard = Lock::new(GuardState::Running(granted.guard));
                rights
            }
            Err(refusal) => {
                let mut rights = Self::new(own);
                rights.rtkit_refusal = Some(refusal);
                rights
            }
        }
    }

    /// Runs work of this runtime's on the calling thread. Under [`Realtime::Off`] its tasks raise no thread.
    pub fn apply_during<R>(&self, work: impl FnOnce() -> R) -> R {
        Thread::with_right_to_raise(self.own.refusal != Refusal::TurnedOff, work)
    }

    /// Whether [`guard`](Self::guard) would start one, given a limit.
    pub fn lacks_guard(&self) -> bool {
        self.own.ceiling != 0 && matches!(*self.guard.lock(), GuardState::NotNeeded)
    }

    /// Starts the guard if `RLIMIT_RTTIME` calls for one, and has it report to `scheduler`.
    pub fn guard(&self, spawner: &Arc<Spawner>, scheduler: Weak<dyn Overrun>) {
        let top = self.own.ceiling;
        match &*self.guard.lock() {
            GuardState::Running(guard) => return guard.report_to(scheduler),
            GuardState::NotNeeded if top != 0 && run_time_limit().is_some() => {}
            _ => return,
        }
        // Without a guard, only a single long poll or boost can reach the limit.
        let Ok(guard) = Guard::start(spawner, &self.levels, || ()) else {
            return;
        };
        let _ = guard.thread.assign(top, &spawner.baseline.cpus);
        guard.report_to(scheduler);
        let mut state = self.guard.lock();
        if let GuardState::NotNeeded = *state {
            *state = GuardState::Running(guard);
        } else {
            drop(state);
            guard.stop();
        }
    }

    /// Stops the threads that hold the lanes up and watch over them.
    pub fn close(&self) {
        self.levels.withdraw();
        #[cfg(feature = "rtkit")]
        self.desktop.as_ref().inspect(|desktop| desktop.stop());
        let guard = std::mem::replace(&mut *self.guard.lock(), GuardState::Stopped);
        // A shutdown with a deadline leaves polls and closures running.
        Thread::orphan_all_of(&self.levels, matches!(guard, GuardState::Running(_)));
        if let GuardState::Running(guard) = guard {
            guard.stop();
        }
    }

    #[inline]
    pub fn note_wanted(&self, priority: Priority) {
        let level = priority.kernel_level();
        if level != 0 && !self.wanted.contains(level) {
            self.wanted.insert(level);
            let lane = self.bands.of(priority).level;
            let is_refused = self.bands.falls_short(level) || self.withheld.contains(&lane);
            self.any_refused.fetch_or(is_refused, Relaxed);
        }
    }

    pub fn note_revoked(&self, level: u8) {
        self.revoked.insert(level);
        self.any_refused.store(true, Relaxed);
    }

    /// Logs the first refusal, once. The logger is user code, so no lock may be held.
    #[inline]
    pub fn log_refusal(&self) {
        if self.any_refused.load(Relaxed) && !self.logged.load(Relaxed) {
            self.log_first_refusal();
        }
    }

    #[cold]
    fn log_first_refusal(&self) {
        if let Some(lane) = self.lanes().find(|lane| lane.refusal.is_some())
            && !self.logged.swap(true, Relaxed)
        {
            log::warn!("{lane}");
        }
    }

    /// Asks the kernel afresh, and restores what has been demoted from outside if it can.
    pub fn status(&self) -> RealtimeStatus {
        let refused = Thread::all_of(&self.levels).filter_map(|thread| thread.reassert().err());
        refused.for_each(|level| self.note_revoked(level));
        RealtimeStatus {
            lanes: self.lanes().collect(),
        }
    }

    fn lanes(&self) -> impl Iterator<Item = LaneStatus> {
        let levels = (1..=Priority::MAX.level()).rev();
        levels
            .filter(|&level| self.wanted.contains(level))
            .map(|level| self.lane(level))
    }

    fn lane(&self, wanted: u8) -> LaneStatus {
        let level = self.bands.of(Priority::realtime(wanted)).level;
        let is_short = self.bands.falls_short(wanted);
        let granted = LaneStatus {
            wanted: Priority::realtime(wanted),
            granted: Priority::try_realtime(level).ok(),
            grantor: (level != 0).then_some(Grantor::Kernel),
            refusal: is_short.then_some(self.own.refusal),
            rtkit_refusal: self.rtkit_refusal.filter(|_| is_short),
        };
        let refused = |refusal, rtkit_refusal| LaneStatus {
            granted: None,
            grantor: None,
            refusal: Some(refusal),
            rtkit_refusal,
            ..granted
        };
        #[cfg(feature = "rtkit")]
        if let Some(desktop) = &self.desktop {
            return match desktop.refusal_of_lane(level) {
                Some(why) => refused(self.own.refusal, Some(why)),
                None => LaneStatus {
                    grantor: Some(desktop.grantor),
                    rtkit_refusal: granted
                        .rtkit_refusal
                        .or_else(|| desktop.refusal_of_boosts(level)),
                    ..granted
                },
            };
        }
        match self.revoked.contains(level) {
            true => refused(Refusal::of(level), None),
            false => granted,
        }
    }
}
