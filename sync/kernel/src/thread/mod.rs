//! Threads: where each sleeps, and its level in the kernel.

mod baseline;
mod cpus;
mod donors;
mod level;
mod levels;
mod own;
mod run_time;

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::{RawWaker, RawWakerVTable, Waker};
use std::time::Duration;

pub use self::baseline::Baseline;
pub use self::cpus::CpuSet;
pub use self::donors::Donors;
use self::level::Level;
pub use self::levels::Levels;
use self::own::Own;
use crate::chore;
use crate::collections::records::{Record, Records};
use crate::lock::{self, Asking, Lock};
use crate::parker::Parker;
use crate::priority::Priority;
use crate::scoped::with_value;
use crate::sys::shim::{AtomicBool, AtomicU32, thread_local};
use crate::sys::{Tid, process, usage};

static THREADS: Records<Thread> = Records::new();

thread_local! {
    static CURRENT: Cell<Option<&'static Thread>> = const { Cell::new(None) };
    static MAY_RAISE: Cell<bool> = const { Cell::new(true) };
}

/// A thread that has used a lock. The record is reused after the thread exits, and never freed.
#[derive(Debug)]
pub struct Thread {
    parker: Parker,
    /// Held across each system call that changes the level, so that a stale one cannot come last.
    level: Lock<Level>,
    /// 0 while unknown.
    tid: AtomicU32,
    /// It has been given a real-time level.
    hurried: AtomicBool,
    asking: Asking,
    /// It has something to do in [`Thread::finish_lowering`]. The level's lock orders that, so loom need not see it.
    is_unsettled: std::sync::atomic::AtomicBool,
}

impl Record for Thread {
    const UNUSED: Self = Self {
        parker: Parker::new(),
        level: Lock::new(Level::GONE),
        tid: AtomicU32::new(0),
        hurried: AtomicBool::new(false),
        asking: Asking::new(),
        is_unsettled: std::sync::atomic::AtomicBool::new(false),
    };
}

impl Priority {
    /// The calling thread's own priority: its `SCHED_FIFO` or `SCHED_RR` level, [`MAX`](Self::MAX)
    /// under `SCHED_DEADLINE`, and otherwise [`MIN`](Self::MIN). Boosts are left out.
    ///
    /// It does not allocate, so an audio callback can call it to learn its level.
    pub fn of_current_thread() -> Self {
        Thread::current().own_priority()
    }
}

impl Thread {
    /// The calling thread.
    #[inline]
    pub fn current() -> &'static Self {
        #[cold]
        fn first_time() -> &'static Thread {
            let thread = Thread::claim();
            let tid = process::tid();
            thread.start(tid, Level::foreign(tid));
            thread.attach();
            thread
        }
        Self::registered().unwrap_or_else(first_time)
    }

    /// The calling thread, if it has a record.
    #[inline]
    pub fn registered() -> Option<&'static Self> {
        CURRENT.with(Cell::get)
    }

    /// A record for a thread that the runtime is about to create. The creator calls
    /// [`manage`](Self::manage), and the thread [`attach`](Self::attach).
    pub fn claim() -> &'static Self {
        THREADS.claim().1
    }

    /// Takes charge of the new thread `tid`, and gives it `baseline`. From now on its level is the higher of what
    /// is [assigned](Self::assign) and its boost.
    pub fn manage(&self, tid: Tid, levels: Arc<Levels>, baseline: &Baseline) {
        baseline.impose_on(tid);
        let own = Own::known(baseline.policy, Some(baseline.slack));
        self.start(tid, Level::managed(tid, levels, own, baseline.cpus.clone()));
    }

    fn start(&self, tid: Tid, level: Level) {
        let mut old = std::mem::replace(&mut *self.level.lock(), level);
        old.leave();
        self.is_unsettled.store(false, Relaxed);
        self.tid.store(tid, Release);
    }

    /// Makes this the calling thread's record until it exits.
    pub fn attach(&'static self) {
        CURRENT.with(|current| current.set(Some(self)));
        Asking::attach(Some(&self.asking));
        process::watch_thread_exit();
    }

    /// Frees the calling thread's record, which the graph has let go of.
    pub fn detach(&self) {
        CURRENT.with(|current| current.set(None));
        Asking::attach(None);
        self.release();
    }

    /// Frees a record whose thread is exiting, or could not be created.
    pub fn release(&self) {
        self.start(0, Level::GONE);
        self.parker.drop_bell();
        THREADS.release(self);
    }

    /// Every live thread that has used a lock.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        THREADS.claimed().filter(|thread| thread.tid().is_some())
    }

    /// Where it sleeps in blocking calls.
    pub fn parker(&self) -> &Parker {
        &self.parker
    }

    /// Its id in the kernel, unless it has exited.
    pub fn tid(&self) -> Option<Tid> {
        Some(self.tid.load(Acquire)).filter(|&tid| tid != 0)
    }

    /// Names it for a person.
    pub fn describe(&self) -> String {
        let tid = self.tid().unwrap_or(0);
        match std::fs::read_to_string(format!("/proc/self/task/{tid}/comm")) {
            Ok(name) => format!("thread {tid} {:?}", name.trim_end()),
            Err(_) => format!("thread {tid}"),
        }
    }

    /// A waker that unparks it. Making, cloning and dropping one cost nothing.
    pub fn waker(&'static self) -> Waker {
        const VTABLE: &RawWakerVTable =
            &RawWakerVTable::new(|data| RawWaker::new(data, VTABLE), wake, wake, drop);
        fn wake(data: *const ()) {
            // SAFETY: `data` was made from a `&'static Thread` below.
            unsafe { &*data.cast::<Thread>() }.parker.unpark();
        }
        // SAFETY: the functions only read through a static reference to a `Sync` value.
        unsafe { Waker::new(std::ptr::from_ref(self).cast(), VTABLE) }
    }

    /// Its priority without our boost.
    pub fn own_priority(&self) -> Priority {
        self.level.lock().own_priority()
    }

    /// What it lends by itself, read from the kernel.
    pub fn base(&self) -> Priority {
        self.level.lock().base()
    }

    /// Sets the kernel level of a managed thread, where 0 is ordinary, and its CPUs.
    ///
    /// A thread that lowers itself must call [`finish_lowering`](Self::finish_lowering).
    pub fn assign(&self, level: u8, cpus: &CpuSet) -> io::Result<()> {
        self.change(|state| state.assign(level, cpus))
    }

    /// Like [`assign`](Self::assign), for a lane's worker. Until it falls below `level`, it has the first claim to
    /// a donor there.
    pub fn assign_as_worker(&self, level: u8, cpus: &CpuSet) -> io::Result<()> {
        self.change(|state| {
            state.assign(level, cpus);
            state.works_at = level;
        })
    }

    /// Says whether this thread, which must be the calling one, spins for longer on a held lock. It does not
    /// while it has a real-time level.
    #[inline]
    pub fn set_patient(&'static self, patient: bool) {
        lock::set_patient_unless(patient.then_some(&self.hurried));
    }

    /// Has it run at `priority` or higher, until the next call.
    pub fn boost(&self, priority: Priority) {
        let may_raise = MAY_RAISE.with(Cell::get) || Self::current().is_realtime();
        let mut needs_minding = false;
        // Without the right to this level, the thread stays where it is.
        let _ = self.change(|state| {
            state.set_boost(priority, may_raise);
            needs_minding = state.can_undo_its_boost();
        });
        // The kernel tells nobody when a thread replaces the policy that we gave it. Whoever lends is about to sleep.
        if needs_minding && !self.is_caller() {
            chore::repeat(Self::reassert_boosts);
        }
    }

    /// Runs `body`. Unless it `may_raise`, or the caller is real-time itself, the boosts that come of it raise none of
    /// the program's threads.
    pub fn with_right_to_raise<R>(may_raise: bool, body: impl FnOnce() -> R) -> R {
        with_value(&MAY_RAISE, may_raise, body)
    }

    /// Raises those of the program's threads that have lowered themselves. Returns whether any is boosted.
    fn reassert_boosts() -> bool {
        let boosted = Self::all().filter(|thread| {
            let mut level = thread.level.lock();
            level.can_undo_its_boost() && level.reassert().is_ok()
        });
        boosted.count() != 0
    }

    #[inline]
    fn is_caller(&self) -> bool {
        Self::registered().is_some_and(|current| std::ptr::eq(current, self))
    }

    #[inline]
    fn change(&self, change: impl FnOnce(&mut Level)) -> io::Result<()> {
        let mut level = self.level.lock();
        change(&mut level);
        self.hurried.store(level.wanted() != 0, Relaxed);
        // Dropping now would have the thread preempted inside whatever locks its caller holds.
        if level.is_too_high() && self.is_caller() {
            self.is_unsettled.store(true, Relaxed);
            return Ok(());
        }
        let outcome = level.apply();
        if level.is_unsettled() {
            self.is_unsettled.store(true, Relaxed);
        }
        outcome
    }

    /// Gives up a level that the calling thread has lost, and tidies up after one that another thread took away.
    /// Call it with no internal lock held, after waking whoever the level was for.
    #[inline]
    pub fn finish_lowering() {
        if let Some(thread) = Self::registered()
            && thread.is_unsettled()
        {
            thread.settle();
        }
    }

    /// The part of [`finish_lowering`](Self::finish_lowering) that may come at any time. A thread whose boosts are all
    /// ended by others has no call for the rest. It has to be the calling one.
    #[inline]
    pub fn tidy_up(&self) {
        if self.is_unsettled() && !self.level.lock().is_too_high() {
            self.settle();
        }
    }

    /// Whether [`finish_lowering`](Self::finish_lowering) has anything to do on this thread.
    #[inline]
    pub fn is_unsettled(&self) -> bool {
        self.is_unsettled.load(Relaxed)
    }

    #[cold]
    fn settle(&self) {
        let mut level = self.level.lock();
        self.is_unsettled.store(false, Relaxed);
        // Lowering itself may be what shows it that it needs a nap.
        if level.settle() || level.is_unsettled() && level.settle() {
            drop(level);
            usage::nap();
            self.level.lock().napped();
        }
    }

    /// Says that this managed thread is about to run code that has it to itself, and so may set its policy or
    /// timer slack. A boost then gives those back. It lasts until [`reset`](Self::reset).
    pub fn hand_to_user(&self) {
        self.level.lock().own.is_volatile = true;
    }

    /// Undoes what user code has done to this managed thread, which must be the calling one. It changes only what
    /// differs, and fails if that takes privileges which the process lacks.
    pub fn reset(&self, baseline: &Baseline) -> io::Result<()> {
        let outcome = self.level.lock().reset(baseline.policy);
        self.reset_slack(baseline);
        baseline.restore_nice(0).and(outcome)
    }

    /// The part of [`reset`](Self::reset) that the creator of a thread cannot do for it.
    pub fn reset_slack(&self, baseline: &Baseline) {
        self.return_to_slack(baseline.slack);
    }

    /// Gives this thread, which must be the calling one, a timer slack: now, or when its boost ends.
    pub fn return_to_slack(&self, slack: u64) {
        self.level.lock().own.reset_slack(slack);
    }

    /// Whether it runs at a real-time level: its own, or one that we have given it.
    pub fn is_realtime(&self) -> bool {
        let mut level = self.level.lock();
        level.applied() != 0 || level.own_priority().is_realtime()
    }

    /// Gives it its level again, if that was taken away from outside. Returns the level if the kernel refuses.
    pub fn reassert(&self) -> Result<(), u8> {
        self.level.lock().reassert()
    }

    /// The threads that go by `levels`.
    pub fn all_of(levels: &Levels) -> impl Iterator<Item = &'static Self> {
        Self::all().filter(|thread| thread.level.lock().goes_by(levels))
    }

    /// Lets go of the threads that go by `levels`, whose donors have closed. If they `were_guarded`, those of the
    /// runtime stay ordinary from now on.
    pub fn orphan_all_of(levels: &Levels, were_guarded: bool) {
        Self::all_of(levels).for_each(|thread| thread.level.lock().orphan(were_guarded));
    }

    /// Tries again for a donor, if it has gone without.
    pub fn seek_donor(&self) {
        let mut level = self.level.lock();
        if !level.is_too_high() {
            // Donors refuse nobody: they are only short.
            let _ = level.apply();
        }
    }

    /// Makes it ordinary if we have kept it real-time for most of `limit` without a sleep, and returns the level
    /// that it had. It is raised again in its next [`finish_lowering`](Self::finish_lowering).
    ///
    /// Of the runtimes' threads, only those that go by `levels` are looked at. Call it after each sixteenth of
    /// `limit` that the process uses.
    pub fn demote_near(&self, limit: Duration, levels: &Levels) -> Option<u8> {
        let mut level = self.level.lock();
        let had = level.is_guarded_by(levels).then(|| level.applied())?;
        level.nears(limit, self.asking.duration()).then_some(())?;
        level.exhaust();
        // Going down cannot be refused.
        let _ = level.apply();
        self.is_unsettled.store(true, Relaxed);
        Some(had)
    }

    /// Forgets every thread but the calling one, which has a new id and no boost.
    ///
    /// # Safety
    ///
    /// No other thread may be using a record.
    pub unsafe fn reset_all() {
        // SAFETY: the caller's promise.
        unsafe { Levels::reset() };
        let survivor = Self::registered();
        for thread in THREADS.claimed() {
            // SAFETY: the caller's promise.
            unsafe {
                thread.level.reset(Level::GONE);
                thread.parker.reset();
            }
            if survivor.is_some_and(|survivor| std::ptr::eq(survivor, thread)) {
                let tid = process::tid();
                thread.start(tid, Level::foreign(tid));
            } else {
                thread.release();
            }
        }
    }
}
