//! The process's action for each signal that a runtime listens for, and the old one to put back.
//!
//! A signal is taken from the kernel by whoever comes first: the handler, on a thread of the kernel's
//! choice, or a listener, through a signalfd. Either then counts it and writes to an eventfd, which every
//! listener watches. A signalfd alone would need the signal blocked in threads that are not ours.

use std::ffi::c_int;
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, AtomicU64};
use std::thread;
use std::time::Duration;

use async_pi_kernel::Lock;
use async_pi_kernel::sys::signal::Signal;

use crate::os::signal::{self as os, Action};
use crate::scheduler::Closed;
use crate::scheduler::Scheduler;

/// The first two cannot be caught, and after the others a handler that returns meets the fault again.
const REFUSED: [c_int; 5] = [
    libc::SIGKILL,
    libc::SIGSTOP,
    libc::SIGILL,
    libc::SIGFPE,
    libc::SIGSEGV,
];

/// All that the handler touches, by signal. No architecture has more than 128.
static ARRIVALS: [Arrivals; 129] = [const { Arrivals::new() }; 129];
static RUNNING_HANDLERS: AtomicU32 = AtomicU32::new(0);
static INSTALLED: Lock<Vec<Installed>> = Lock::new(Vec::new());
/// Keeps programs that never listen away from that lock, which a child of `fork` might find held.
static HAS_LISTENED: AtomicBool = AtomicBool::new(false);

struct Arrivals {
    count: AtomicU64,
    /// Or -1.
    eventfd: AtomicI32,
}

impl Arrivals {
    const fn new() -> Self {
        Self {
            count: AtomicU64::new(0),
            eventfd: AtomicI32::new(-1),
        }
    }

    fn of(signal: c_int) -> &'static Self {
        &ARRIVALS[signal as usize]
    }
}

fn our_action() -> Action {
    // SAFETY: the handler uses only atomics and `write`.
    unsafe { Action::calling(handler) }
}

#[inline(never)]
extern "C" fn handler(signal: c_int) {
    RUNNING_HANDLERS.fetch_add(1, SeqCst);
    let arrivals = Arrivals::of(signal);
    arrivals.count.fetch_add(1, SeqCst);
    os::ring(arrivals.eventfd.load(SeqCst));
    RUNNING_HANDLERS.fetch_sub(1, SeqCst);
}

struct Installed {
    source: Arc<Source>,
    previous: Action,
    /// The addresses of the schedulers that have listened, and not shut down.
    runtimes: Vec<usize>,
}

/// What the listeners for one signal share.
pub struct Source {
    pub signal: c_int,
    /// Never read, and so to be watched for edges.
    pub eventfd: OwnedFd,
    pub signalfd: OwnedFd,
    /// The highest count that any listener has received. A new one starts from there.
    pub received: AtomicU64,
    ended: AtomicBool,
}

impl Source {
    /// The source of `signal`, which lasts until `scheduler` shuts down at least.
    pub fn open(signal: c_int, scheduler: &Scheduler) -> io::Result<Arc<Self>> {
        if !(1..=libc::SIGRTMAX()).contains(&signal) || REFUSED.contains(&signal) {
            let message = format!("signal {signal} is not one that a program can listen for");
            return Err(io::Error::new(ErrorKind::InvalidInput, message));
        }
        if Signal::is_reserved(signal) {
            let message = format!(
                "async-pi uses signal {signal} to keep its threads' real-time levels. Choose a lower one."
            );
            return Err(io::Error::new(ErrorKind::ResourceBusy, message));
        }
        HAS_LISTENED.store(true, SeqCst);
        let mut installed = INSTALLED.lock();
        if scheduler.is_closed() {
            return Err(shut_down());
        }
        let known = installed.iter().position(|it| it.source.signal == signal);
        let index = known.unwrap_or(installed.len());
        if known.is_none() {
            installed.push(Installed::new(signal)?);
        }
        let Installed {
            source, runtimes, ..
        } = &mut installed[index];
        if !runtimes.contains(&address(scheduler)) {
            runtimes.push(address(scheduler));
        }
        Ok(source.clone())
    }

    /// How many signals have come, with those that the kernel still holds. `None` once the old action is back.
    pub fn count(&self) -> Option<u64> {
        if self.ended.load(SeqCst) {
            return None;
        }
        let count = &Arrivals::of(self.signal).count;
        if os::take_pending(&self.signalfd) {
            count.fetch_add(1, SeqCst);
            os::ring(self.eventfd.as_raw_fd());
        }
        Some(count.load(SeqCst))
    }
}

impl Installed {
    fn new(signal: c_int) -> io::Result<Self> {
        let arrivals = Arrivals::of(signal);
        let source = Arc::new(Source {
            signal,
            eventfd: os::eventfd()?,
            signalfd: os::signalfd(signal)?,
            received: AtomicU64::new(arrivals.count.load(SeqCst)),
            ended: AtomicBool::new(false),
        });
        let previous = our_action().install(signal)?;
        // A signal that comes in between is counted, and nobody waits for it yet.
        arrivals.eventfd.store(source.eventfd.as_raw_fd(), SeqCst);
        Ok(Self {
            source,
            previous,
            runtimes: Vec::new(),
        })
    }

    fn restore(&self) {
        let Source {
            signal,
            eventfd,
            ended,
            ..
        } = &*self.source;
        ended.store(true, SeqCst);
        // A handler that the program has installed since then stays.
        if Action::of(*signal).is_ok_and(|action| action.has_handler_of(&our_action())) {
            // The kernel gave us this action, so it takes it back.
            let _ = self.previous.install(*signal);
        }
        Arrivals::of(*signal).eventfd.store(-1, SeqCst);
        os::ring(eventfd.as_raw_fd());
    }
}

/// Puts back the old action of each signal that only `scheduler`, which has closed, listened for.
pub fn restore_actions(scheduler: &Scheduler) {
    if !HAS_LISTENED.load(SeqCst) {
        return;
    }
    let mut installed = INSTALLED.lock();
    let is_unused = |it: &mut Installed| {
        it.runtimes.retain(|&runtime| runtime != address(scheduler));
        it.runtimes.is_empty()
    };
    let unused: Vec<_> = installed.extract_if(.., is_unused).collect();
    unused.iter().for_each(Installed::restore);
    installed.shrink_to_fit();
    drop(installed);
    // A handler may be about to write to an eventfd that closes here, and its code about to be unloaded.
    while !unused.is_empty() && RUNNING_HANDLERS.load(SeqCst) != 0 {
        thread::sleep(Duration::from_micros(100));
    }
}

fn address(scheduler: &Scheduler) -> usize {
    std::ptr::from_ref(scheduler).addr()
}

pub fn shut_down() -> io::Error {
    Closed.into()
}
