//! Threads: where each sleeps, and its level in the kernel.

mod level;

use std::cell::Cell;
use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::{RawWaker, RawWakerVTable, Waker};

use self::level::Level;
use crate::collections::records::{Record, Records};
use crate::lock::{self, Lock};
use crate::parker::Parker;
use crate::priority::{Priority, Rank};
use crate::sys::shim::{AtomicBool, AtomicU32, thread_local};
use crate::sys::{Tid, process};

static THREADS: Records<Thread> = Records::new();

thread_local! {
    static CURRENT: Cell<Option<&'static Thread>> = const { Cell::new(None) };
    /// The calling thread is higher than it should be, until [`Thread::finish_lowering`].
    static LOWERING: Cell<bool> = const { Cell::new(false) };
}

/// A thread that has used a lock. The record is reused after the thread exits, and never freed.
#[derive(Debug)]
pub struct Thread {
    parker: Parker,
    /// Held across each system call that changes the level, so that a stale one cannot come last.
    level: Lock<Level>,
    /// The futex on which it sleeps in a `PiCondvar`.
    pub condvar_word: AtomicU32,
    /// 0 while unknown.
    tid: AtomicU32,
    /// It has been given a real-time level.
    hurried: AtomicBool,
}

impl Record for Thread {
    const UNUSED: Self = Self {
        parker: Parker::new(),
        level: Lock::new(Level::GONE),
        condvar_word: AtomicU32::new(0),
        tid: AtomicU32::new(0),
        hurried: AtomicBool::new(false),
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

    /// Takes charge of the level of thread `tid`: from now on it is the higher of what is
    /// [assigned](Self::assign) and its boost, and at most `ceiling`.
    pub fn manage(&self, tid: Tid, ceiling: u8) {
        self.start(tid, Level::managed(tid, ceiling));
    }

    fn start(&self, tid: Tid, level: Level) {
        *self.level.lock() = level;
        self.tid.store(tid, Release);
    }

    /// Makes this the calling thread's record until it exits.
    pub fn attach(&'static self) {
        CURRENT.with(|current| current.set(Some(self)));
        process::watch_thread_exit();
    }

    /// Frees the calling thread's record, which the graph has let go of.
    pub fn detach(&self) {
        CURRENT.with(|current| current.set(None));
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

    /// Sets the level of a managed thread: a `SCHED_FIFO` level, or 0.
    ///
    /// A thread that lowers itself must call [`finish_lowering`](Self::finish_lowering).
    pub fn assign(&self, level: u8) -> io::Result<()> {
        self.change(|state| state.assigned = level)
    }

    /// Says whether this thread, which must be the calling one, spins for longer on a held lock. It does not
    /// while it has a real-time level.
    #[inline]
    pub fn set_patient(&'static self, patient: bool) {
        lock::set_patient_unless(patient.then_some(&self.hurried));
    }

    /// Has it run at `priority` or higher, until the next call.
    pub fn boost(&self, priority: Priority) {
        // Without the right to this level, the thread stays where it is.
        let _ = self.change(|state| state.boost = priority.kernel_level());
    }

    fn change(&self, change: impl FnOnce(&mut Level)) -> io::Result<()> {
        let mut level = self.level.lock();
        change(&mut level);
        self.hurried.store(level.wanted() != 0, Relaxed);
        // Dropping now would have the thread preempted inside whatever locks its caller holds.
        if level.is_too_high()
            && Self::registered().is_some_and(|current| std::ptr::eq(current, self))
        {
            LOWERING.with(|lowering| lowering.set(true));
            return Ok(());
        }
        level.apply()
    }

    /// Gives up a level that the calling thread has lost. Call it with no internal lock held, after
    /// waking whoever the level was for.
    #[inline]
    pub fn finish_lowering() {
        #[cold]
        fn lower() {
            LOWERING.with(|lowering| lowering.set(false));
            // The kernel lets every thread go down.
            let _ = Thread::current().level.lock().apply();
        }
        if LOWERING.with(Cell::get) {
            lower();
        }
    }

    /// Forgets every thread but the calling one, which has a new id and no boost.
    ///
    /// # Safety
    ///
    /// No other thread may be using a record.
    pub unsafe fn reset_all() {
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
