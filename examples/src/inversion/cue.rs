//! How the controller tells a role to go on, and learns that it is waiting.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use std::task::Poll;
use std::{fs, io};

use futures::task::AtomicWaker;

/// A signal to one role. It belongs to no runtime, so it favours no contender.
#[derive(Debug, Default)]
pub(super) struct Cue {
    given: AtomicBool,
    /// Once set, nobody waits any more.
    closed: AtomicBool,
    waker: AtomicWaker,
    /// The thread on which the role is about to suspend, or 0.
    thread: AtomicI32,
}

impl Cue {
    pub(super) fn give(&self) {
        self.thread.store(0, SeqCst);
        self.given.store(true, SeqCst);
        self.waker.wake();
    }

    pub(super) fn close(&self) {
        self.closed.store(true, SeqCst);
        self.waker.wake();
    }

    /// Suspends until the cue is given, or returns false once it is closed.
    pub(super) async fn wait(&self) -> bool {
        self.announce_wait();
        poll_fn(|cx| {
            self.waker.register(cx.waker());
            self.take().map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Keeps the thread busy until the cue is given or closed.
    pub(super) fn spin(&self) {
        while self.take().is_none() {
            std::hint::spin_loop();
        }
    }

    fn take(&self) -> Option<bool> {
        if self.closed.load(SeqCst) {
            return Some(false);
        }
        self.given.swap(false, SeqCst).then_some(true)
    }

    /// Says that the role's next step suspends it.
    pub(super) fn announce_wait(&self) {
        // SAFETY: the call has no preconditions.
        self.thread.store(unsafe { libc::gettid() }, SeqCst);
    }

    /// Forgets the announced wait, which something other than this cue is about to end.
    pub(super) fn forget_wait(&self) {
        self.thread.store(0, SeqCst);
    }

    /// Whether the role has announced a wait and its thread has since gone to sleep.
    ///
    /// Only the kernel can tell: whatever the role said itself, it would say while still running.
    pub(super) fn is_suspended(&self) -> io::Result<bool> {
        let thread = self.thread.load(SeqCst);
        if thread == 0 {
            return Ok(false);
        }
        let stat = fs::read_to_string(format!("/proc/self/task/{thread}/stat"))?;
        // The state follows the thread's name, which is in parentheses and may contain some.
        Ok(stat
            .rsplit_once(") ")
            .is_some_and(|(_, fields)| fields.starts_with('S')))
    }
}
