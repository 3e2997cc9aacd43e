//! A real-time signal that nobody else uses, to send to threads of our own.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{io, mem, ptr};

use super::{Tid, check, clock};

/// A signal whose handler does nothing, so that all it does is interrupt. Dropping this gives it back.
#[derive(Debug)]
pub struct Signal {
    number: libc::c_int,
    is_held: AtomicBool,
}

extern "C" fn do_nothing(_: libc::c_int) {}

fn our_handler() -> libc::sighandler_t {
    do_nothing as extern "C" fn(libc::c_int) as libc::sighandler_t
}

fn blank<T>() -> T {
    // SAFETY: this module asks only for C structures of integers and raw pointers.
    unsafe { mem::zeroed() }
}

/// Installs `new`, if there is one, and returns the action from before.
fn swap_action(signal: libc::c_int, new: Option<&libc::sigaction>) -> io::Result<libc::sigaction> {
    let mut old = blank();
    // SAFETY: both pointers are null or valid, and a handler is ours or one that was installed before.
    check(unsafe { libc::sigaction(signal, new.map_or(ptr::null(), ptr::from_ref), &mut old) })?;
    Ok(old)
}

impl Signal {
    /// Takes the highest real-time signal that has no handler, and if it can, one that the caller does not
    /// block: a program may be waiting for those with a signalfd.
    pub fn reserve() -> io::Result<Self> {
        let mut blocked = blank();
        // SAFETY: without a new mask the call only writes the old one.
        unsafe { libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), &mut blocked) };
        // SAFETY: the set is initialised.
        let is_open = |&signal: &_| unsafe { libc::sigismember(&blocked, signal) } == 0;
        // Valgrind keeps the very highest for itself.
        let all = (libc::SIGRTMIN()..libc::SIGRTMAX()).rev();
        let mut candidates = all.clone().filter(is_open).chain(all);
        candidates
            .find_map(Self::take)
            .ok_or_else(|| io::Error::other("every real-time signal has a handler"))
    }

    /// Whether `signal` has been [reserved](Self::reserve), and not given back.
    pub fn is_reserved(signal: libc::c_int) -> bool {
        swap_action(signal, None).is_ok_and(|action| action.sa_sigaction == our_handler())
    }

    fn take(signal: libc::c_int) -> Option<Self> {
        let is_default = |action: &libc::sigaction| action.sa_sigaction == libc::SIG_DFL;
        swap_action(signal, None).ok().filter(is_default)?;
        let mut ours: libc::sigaction = blank();
        (ours.sa_sigaction, ours.sa_flags) = (our_handler(), libc::SA_RESTART);
        let old = swap_action(signal, Some(&ours)).ok()?;
        if !is_default(&old) {
            // Another thread has just taken it.
            swap_action(signal, Some(&old)).ok()?;
            return None;
        }
        Some(Self {
            number: signal,
            is_held: AtomicBool::new(true),
        })
    }

    /// Sends it to one thread of this process.
    pub fn send(&self, tid: Tid) -> io::Result<()> {
        // SAFETY: the calls take no pointer.
        check(unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), tid, self.number) })
            .map(drop)
    }

    /// Has the calling thread block every other signal, and this one too unless it is to be `interrupted`.
    pub fn listen(&self, interrupted: bool) {
        let mut mask = blank();
        // SAFETY: the set is valid for each call.
        unsafe {
            libc::sigfillset(&mut mask);
            if interrupted {
                libc::sigdelset(&mut mask, self.number);
            }
            libc::pthread_sigmask(libc::SIG_SETMASK, &mask, ptr::null_mut());
        }
    }

    /// Sleeps until it comes, for at most `timeout`. The calling thread has to block it.
    ///
    /// Returns whether it came from a [`CpuTimer`].
    pub fn wait(&self, timeout: Option<Duration>) -> bool {
        let mut info: libc::siginfo_t = blank();
        let (mut only, timeout) = (blank(), timeout.map(clock::timespec));
        let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
        // SAFETY: the pointers are null or valid for each call.
        unsafe {
            libc::sigemptyset(&mut only);
            libc::sigaddset(&mut only, self.number);
            libc::sigtimedwait(&only, &mut info, timeout) == self.number
                && info.si_code == libc::SI_TIMER
        }
    }

    /// Gives it back now. It must not be sent again.
    pub fn release(&self) {
        let is_ours = |action: libc::sigaction| action.sa_sigaction == our_handler();
        if self.is_held.swap(false, Relaxed) && swap_action(self.number, None).is_ok_and(is_ours) {
            // All zeroes is the default action, which any signal may have.
            let _ = swap_action(self.number, Some(&blank()));
        }
    }
}

impl Drop for Signal {
    fn drop(&mut self) {
        self.release();
    }
}

/// Signals a thread when the process has used some CPU time. So it costs an idle one nothing.
#[derive(Debug)]
pub struct CpuTimer(libc::timer_t);

// SAFETY: a timer's id is valid in the whole process.
unsafe impl Send for CpuTimer {}

impl CpuTimer {
    /// A timer for thread `tid`, which is not running yet.
    pub fn new(signal: &Signal, tid: Tid) -> io::Result<Self> {
        let (mut event, mut timer): (libc::sigevent, _) = (blank(), ptr::null_mut());
        (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_THREAD_ID, signal.number);
        event.sigev_notify_thread_id = tid as _;
        // SAFETY: both pointers are valid for the call.
        check(unsafe {
            libc::timer_create(libc::CLOCK_PROCESS_CPUTIME_ID, &mut event, &mut timer)
        })?;
        Ok(Self(timer))
    }

    /// Has it fire after each `period` of CPU time.
    pub fn repeat(&self, period: Duration) {
        let times = libc::itimerspec {
            it_interval: clock::timespec(period),
            it_value: clock::timespec(period),
        };
        // SAFETY: the timer exists, and `times` is valid for the call.
        unsafe { libc::timer_settime(self.0, 0, &times, ptr::null_mut()) };
    }
}

impl Drop for CpuTimer {
    fn drop(&mut self) {
        // SAFETY: the timer exists, and is not used again.
        unsafe { libc::timer_delete(self.0) };
    }
}
