//! Threads whose level a test can watch in the kernel.

use std::sync::mpsc;
use std::{fs, panic, thread};

use crate::kernel::{self, Tid};
use crate::order::until;
use crate::{own_process, watchdog};

/// A thread, with its id in the kernel.
#[derive(Debug)]
pub struct Watched<T> {
    /// The thread's id.
    pub tid: Tid,
    handle: thread::JoinHandle<T>,
}

impl<T: Send + 'static> Watched<T> {
    /// Starts a thread at a `SCHED_FIFO` level, or an ordinary one for 0.
    pub fn spawn(level: u8, body: impl FnOnce() -> T + Send + 'static) -> Self {
        watchdog::arm();
        let (sender, tid) = mpsc::channel();
        let handle = thread::spawn(move || {
            kernel::set_level(level);
            sender.send(kernel::tid()).expect("the spawner waits");
            body()
        });
        let tid = tid.recv().expect("the thread starts");
        Self { tid, handle }
    }

    /// Like [`spawn`](Self::spawn), and returns once the thread waits for a PI futex or has ended.
    #[track_caller]
    pub fn at_pi_futex(level: u8, body: impl FnOnce() -> T + Send + 'static) -> Self {
        let thread = Self::spawn(level, body);
        until("the thread waits for a lock", || {
            let command = thread
                .futex_operation()
                .map(|operation| operation & libc::FUTEX_CMD_MASK);
            matches!(command, Some(libc::FUTEX_LOCK_PI | libc::FUTEX_LOCK_PI2))
                || thread.handle.is_finished()
        });
        thread
    }

    /// Like [`spawn`](Self::spawn), and returns once the thread waits for `lock`.
    #[track_caller]
    pub fn blocked_on<L>(lock: &L, level: u8, body: impl FnOnce() -> T + Send + 'static) -> Self {
        let thread = Self::spawn(level, body);
        until("the thread waits for the lock", || {
            thread.is_blocked_on(lock) || thread.handle.is_finished()
        });
        thread
    }

    /// The level at which the kernel runs it now.
    pub fn level(&self) -> u8 {
        kernel::level(self.tid)
    }

    /// Blocks until the kernel runs it at `level`.
    #[track_caller]
    pub fn reaches(&self, level: u8) {
        until(&format!("the thread is at {level}"), || {
            self.level() == level
        });
    }

    /// The futex operation in which it is blocked, with its flags.
    pub fn futex_operation(&self) -> Option<libc::c_int> {
        self.futex_call().map(|(_, operation)| operation as _)
    }

    /// Whether it is blocked on a futex inside `lock`, rather than on an internal one on its way there.
    pub fn is_blocked_on<L>(&self, lock: &L) -> bool {
        let start = std::ptr::from_ref(lock).addr();
        self.futex_call()
            .is_some_and(|(word, _)| (start..start + size_of::<L>()).contains(&word))
    }

    /// The address and the operation.
    fn futex_call(&self) -> Option<(usize, usize)> {
        let call = fs::read_to_string(format!("/proc/self/task/{}/syscall", self.tid)).ok()?;
        let mut fields = call.split(' ');
        // The kernel sees an emulator's calls, which are those of x86-64.
        let futex = if own_process::is_emulated() {
            202
        } else {
            libc::SYS_futex
        };
        if fields.next()?.parse() != Ok(futex) {
            return None;
        }
        let mut argument = || usize::from_str_radix(fields.next()?.strip_prefix("0x")?, 16).ok();
        argument().zip(argument())
    }

    /// Waits for its result, and passes its panic on.
    #[track_caller]
    pub fn join(self) -> T {
        until("the thread ends", || self.handle.is_finished());
        self.handle
            .join()
            .unwrap_or_else(|payload| panic::resume_unwind(payload))
    }
}
