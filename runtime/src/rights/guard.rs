//! The thread above all lanes. It demotes a thread before `RLIMIT_RTTIME` would kill the process, and makes the
//! moves of donors that nobody else can.
//!
//! It wakes for the process's CPU time, not the clock, and so an idle runtime stays asleep. The kernel's own warning,
//! `SIGXCPU`, would not do: audio libraries set the soft limit to the hard one, and the signal is the program's.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::time::Duration;

use async_pi_kernel::shim::thread::JoinHandle;
use async_pi_kernel::sys::sched::run_time_limit;
use async_pi_kernel::sys::signal::{CpuTimer, Signal};
use async_pi_kernel::{Donors, Levels, Lock, Thread, Tid};

use crate::os::spawner::Spawner;

/// How much CPU time goes by between two looks: a sixteenth of the limit, within these bounds.
const PERIODS: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(25));
/// The first and the longest wait for a donor that has to fall asleep before it can be lent.
const RETRIES: (Duration, Duration) = (Duration::from_micros(20), Duration::from_millis(2));

/// What the scheduler does about a thread that the guard has demoted.
pub trait Overrun: Send + Sync {
    /// `level` is the one that the thread had.
    fn overran(&self, thread: &'static Thread, level: u8);
}

pub struct Guard {
    pub thread: &'static Thread,
    shared: Arc<Shared>,
    handle: JoinHandle<()>,
}

struct Shared {
    levels: Arc<Levels>,
    /// With donors, their signal is used.
    signal: Option<Signal>,
    timer: Lock<Option<CpuTimer>>,
    scheduler: Lock<Option<Weak<dyn Overrun>>>,
    is_stopped: AtomicBool,
}

impl Guard {
    /// Starts it as an ordinary thread, for the caller to raise. It runs `chore` each time that it wakes.
    pub fn start(
        spawner: &Arc<Spawner>,
        levels: &Arc<Levels>,
        chore: impl FnMut() + Send + 'static,
    ) -> io::Result<Self> {
        let signal = levels
            .donors()
            .is_none()
            .then(Signal::reserve)
            .transpose()?;
        let shared = Arc::new(Shared {
            levels: levels.clone(),
            signal,
            timer: Lock::new(None),
            scheduler: Lock::new(None),
            is_stopped: AtomicBool::new(false),
        });
        let (own, thread) = (shared.clone(), Thread::claim());
        let handle = spawner.spawn("pi-guard", thread, levels, move || own.watch(chore))?;
        let guard = Self {
            thread,
            shared,
            handle,
        };
        match CpuTimer::new(guard.shared.signal(), guard.tid()) {
            Ok(timer) => {
                timer.repeat(period());
                *guard.shared.timer.lock() = Some(timer);
                Ok(guard)
            }
            Err(error) => {
                guard.stop();
                Err(error)
            }
        }
    }

    pub fn tid(&self) -> Tid {
        self.thread.tid().expect("it runs until it is stopped")
    }

    pub fn report_to(&self, scheduler: Weak<dyn Overrun>) {
        *self.shared.scheduler.lock() = Some(scheduler);
    }

    pub fn stop(self) {
        let tid = self.tid();
        *self.shared.timer.lock() = None;
        self.shared.is_stopped.store(true, SeqCst);
        // The only refusal is for too many pending signals, which pass.
        let is_full = |error: io::Error| error.kind() == io::ErrorKind::WouldBlock;
        while self.shared.signal().send(tid).is_err_and(is_full) {
            std::thread::sleep(RETRIES.1);
        }
        // The panic hook has reported any panic.
        let _ = self.handle.join();
        // The donors have gone before it, and a handle to the runtime may live on.
        self.shared.signal().release();
    }
}

fn period() -> Duration {
    let (shortest, longest) = PERIODS;
    run_time_limit().map_or(longest, |limit| (limit / 16).clamp(shortest, longest))
}

impl Shared {
    fn signal(&self) -> &Signal {
        let signal = self
            .levels
            .donors()
            .map(Donors::signal)
            .or(self.signal.as_ref());
        signal.expect("without donors it has its own")
    }

    fn watch(&self, mut chore: impl FnMut()) {
        let (signal, donors) = (self.signal(), self.levels.donors());
        signal.listen(false);
        donors.inspect(|donors| donors.set_guard(async_pi_kernel::tid()));
        let (mut retry, mut is_timer, mut last_period) = (None, false, period());
        while !self.is_stopped.load(SeqCst) {
            if is_timer {
                self.demote_overrunners();
                // The program can change the limit at any time.
                let period = period();
                if std::mem::replace(&mut last_period, period) != period {
                    self.timer
                        .lock()
                        .as_ref()
                        .inspect(|timer| timer.repeat(period));
                }
            }
            let is_pending = donors.is_some_and(|donors| self.tend(donors));
            retry = is_pending.then(|| retry.map_or(RETRIES.0, |last| RETRIES.1.min(2 * last)));
            chore();
            is_timer = signal.wait(retry);
        }
        donors.inspect(|donors| donors.set_guard(0));
    }

    /// Returns whether something is left to do.
    fn tend(&self, donors: &Donors) -> bool {
        let unfinished = donors.tend();
        if unfinished.can_lend_again {
            Thread::all_of(&self.levels).for_each(Thread::seek_donor);
        }
        unfinished.is_pending
    }

    fn demote_overrunners(&self) {
        let Some(limit) = run_time_limit() else {
            return;
        };
        for thread in Thread::all() {
            if let Some(level) = thread.demote_near(limit, &self.levels) {
                self.levels.donors().map(|donors| self.tend(donors));
                let scheduler = self.scheduler.lock().as_ref().and_then(Weak::upgrade);
                scheduler.inspect(|scheduler| scheduler.overran(thread, level));
            }
        }
    }
}
