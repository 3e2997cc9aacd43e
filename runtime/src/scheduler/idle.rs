//! How the workers of a lane sleep, and what wakes them. None spins, and all are alike.
//!
//! A worker counts itself as asleep and then looks at every queue, under its lock. Whoever queues a task
//! afterwards sees the count, and wakes one. That one [passes on](Idle::pass_on) whatever else it finds.
//!
//! | Sleep in | When | A new timer |
//! |---|---|---|
//! | the lane's epoll | it has descriptors, or is the normal lane and has several workers | moves its timerfd, and wakes nobody |
//! | a futex, until the next timer | otherwise: that needs no descriptor, and is prompter | wakes them all |
//!
//! Only a worker changes the counts, and a waker notes its system call only after making it. So one that is
//! preempted half-way has changed nothing that would keep the next from waking a worker.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use async_pi_kernel::chore;
use async_pi_kernel::shim::{AtomicU32, AtomicU64};
use async_pi_kernel::sys::futex;

use super::lane::Lane;
use super::run_queue::RunQueue;
use crate::driver::Driver;
use crate::driver::clock::Moment;
use crate::os;
use crate::os::epoll::Events;

/// How long the tasks that a worker queues for itself are left to it. Waking another costs more than most
/// polls, and has tasks that take turns cross between CPUs at every step.
const GRACE: Duration = Duration::from_micros(100);
/// How soon the normal lane fires timers again, in nanoseconds. It is the slack that the
/// kernel gives an ordinary thread.
const SLACK: u64 = 50_000;

const ON_FUTEX: u64 = 1;
const IN_EPOLL: u64 = 1 << 16;
const CHANGE: u64 = 1 << 32;

/// Two counts, in units of [`ON_FUTEX`] and [`IN_EPOLL`], and how often they have changed.
#[derive(Clone, Copy)]
struct Sleepers(u64);

impl Sleepers {
    fn on_futex(self) -> u16 {
        self.0 as u16
    }

    fn in_epoll(self) -> bool {
        (self.0 / IN_EPOLL) as u16 != 0
    }

    fn any(self) -> bool {
        self.0 as u32 != 0
    }
}

/// How soon a queued task needs another worker.
#[derive(Clone, Copy, PartialEq)]
pub enum Urgency {
    Now,
    /// Only if the calling worker has not got round to it in [`GRACE`].
    Soon,
}

pub struct Idle {
    sleepers: AtomicU64,
    /// The sleepers as they were when one was last woken. Until they change, one is on its way.
    woken: AtomicU64,
    /// The same, for one that wakes within [`GRACE`].
    wakes_soon: AtomicU64,
    futex: AtomicU32,
    /// Timers that are due before this wait for it, and so share a wake-up.
    next_firing: AtomicU64,
    /// Whether throughput counts for more than the last microseconds.
    is_relaxed: bool,
    /// How long before a timer the workers stop sleeping, in nanoseconds.
    early: u64,
}

impl Idle {
    pub fn new(is_relaxed: bool, wake_early: Duration) -> Self {
        Self {
            sleepers: AtomicU64::new(0),
            woken: AtomicU64::new(0),
            wakes_soon: AtomicU64::new(0),
            futex: AtomicU32::new(0),
            next_firing: AtomicU64::new(0),
            is_relaxed,
            early: wake_early.as_nanos().try_into().unwrap_or(u64::MAX),
        }
    }

    #[inline]
    fn sleepers(&self) -> Sleepers {
        Sleepers(self.sleepers.load(SeqCst))
    }

    /// Sees to it that an idle worker, if there is one, looks for work.
    #[inline]
    pub fn notify(&self, driver: &Driver, urgency: Urgency) {
        let sleepers = self.sleepers();
        let is_noted = |note: &AtomicU64| note.load(SeqCst) == sleepers.0;
        if sleepers.any()
            && !is_noted(&self.woken)
            && !(urgency == Urgency::Soon && is_noted(&self.wakes_soon))
        {
            self.wake_one(driver, sleepers, urgency);
        }
    }

    #[inline(never)]
    fn wake_one(&self, driver: &Driver, sleepers: Sleepers, urgency: Urgency) {
        if sleepers.on_futex() != 0 {
            self.wake_futex(1);
        } else if let Some(epoll) = driver.reactor.epoll() {
            if urgency == Urgency::Soon && self.is_relaxed {
                epoll.advance_timer(Instant::now() + GRACE);
                return self.wakes_soon.store(sleepers.0, SeqCst);
            }
            epoll.ring();
        }
        self.woken.store(sleepers.0, SeqCst);
    }

    fn wake_futex(&self, count: u16) {
        if count != 0 {
            self.futex.fetch_add(1, SeqCst);
            (0..count).for_each(|_| futex::wake(&self.futex));
        }
    }

    /// Has those that sleep on the futex look again, for a descriptor is awaited or the driver has closed.
    #[inline]
    pub fn leave_futex(&self) {
        self.wake_futex(self.sleepers().on_futex());
    }

    /// Call after setting the driver's earliest timer.
    pub fn timer_set(&self, driver: &Driver) {
        self.leave_futex();
        self.watch_timers(driver);
    }

    fn watch_timers(&self, driver: &Driver) {
        if self.sleepers().in_epoll()
            && let Some(deadline) = self.deadline(driver, driver.earliest())
            && let Some(epoll) = driver.reactor.epoll()
        {
            epoll.advance_timer(deadline);
        }
    }

    pub fn timers_fired(&self, now: Moment) {
        if self.is_relaxed && self.early == 0 {
            self.next_firing.store(now.0 + SLACK, Relaxed);
        }
    }

    /// When to fire a timer that is `due`.
    #[inline]
    pub fn with_slack(&self, due: Moment) -> Moment {
        due.max(Moment(self.next_firing.load(Relaxed)))
    }

    /// When to wake for a timer that is `due`.
    fn deadline(&self, driver: &Driver, due: Moment) -> Option<Instant> {
        driver.clock.instant(match self.early {
            _ if due == Moment::NEVER => due,
            0 => self.with_slack(due),
            early => Moment(due.0.saturating_sub(early)),
        })
    }

    /// Whether a timer is so near that the lane has asked to spin for it.
    pub fn spins(&self, driver: &Driver) -> bool {
        self.early != 0
            && self
                .deadline(driver, driver.next_due())
                .is_some_and(|at| at <= Instant::now())
    }

    /// Leaves whatever else there is to a sleeper, as the caller's poll may be long.
    pub fn pass_on(&self, lane: &Lane, urgency: Urgency) {
        if self.sleepers().any() {
            if lane.run_queues.iter().any(RunQueue::has_work) {
                self.notify(&lane.driver, urgency);
            }
            self.watch_timers(&lane.driver);
        }
    }

    /// Delivers the descriptors' events, unless a sleeper will. The caller has to [`pass_on`](Self::pass_on).
    pub fn look(&self, driver: &Driver, events: &mut Events) {
        if !self.sleepers().in_epoll() {
            driver.reactor.turn(events);
            self.take_back_wakes();
        }
    }

    /// A look at epoll may have taken what was meant to wake a sleeper.
    fn take_back_wakes(&self) {
        if self.sleepers().in_epoll() {
            self.sleepers.fetch_add(CHANGE, SeqCst);
        }
    }

    /// Sleeps unless a queue has work, and delivers the descriptors' events. `awake` is called in between.
    pub fn sleep(&self, lane: &Lane, events: &mut Events, awake: impl FnOnce()) {
        let driver = &*lane.driver;
        let shares_epoll = self.is_relaxed && lane.run_queues.len() > 1;
        let epoll = (shares_epoll || driver.reactor.has_io()).then(|| driver.reactor.epoll());
        let due = driver.next_due();
        let Some(epoll) = epoll.flatten() else {
            let seen = self.futex.load(SeqCst);
            self.counted(lane, ON_FUTEX, || {
                let deadline = chore::before_sleep(self.deadline(driver, driver.earliest()));
                if driver.reactor.has_io() || driver.timers[0].is_closed() {
                    return;
                }
                let wait = || futex::wait(&self.futex, seen, deadline);
                if lane.level == 0 && deadline.is_some() {
                    os::thread::without_timer_slack(wait);
                } else {
                    wait();
                }
            });
            return awake();
        };
        // This may undo a wake that was to come soon. The counts change afterwards, and so say that.
        epoll.set_timer(chore::before_sleep(self.deadline(driver, due)));
        self.counted(lane, IN_EPOLL, || {
            self.watch_timers(driver);
            epoll.wait(events);
        });
        awake();
        let looks_again = events.is_full();
        driver.reactor.deliver(&epoll, events);
        if looks_again {
            self.take_back_wakes();
        }
    }

    fn counted(&self, lane: &Lane, unit: u64, sleep: impl FnOnce()) {
        self.sleepers.fetch_add(CHANGE + unit, SeqCst);
        if !lane.run_queues.iter().any(RunQueue::has_work) {
            sleep();
        }
        self.sleepers.fetch_add(CHANGE - unit, SeqCst);
    }
}
