//! Tokio's idea of readiness, over an [`Async`].
//!
//! There a descriptor that was ready counts as ready until an operation on it would block. Here that is
//! two flags, and where a flag is not set the kernel is asked. A flag that is stale either way therefore
//! costs one system call, and never a wake.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::pin::pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use async_pi_graph::{budget, current};
use tokio::io::{Interest, Ready};

use crate::io::Async;
pub(crate) use crate::os::epoll::Interest as Direction;

/// What every socket, pipe and `AsyncFd` of `compat` is made of.
pub(crate) struct Descriptor<T> {
    io: Async<T>,
    readable: AtomicBool,
    writable: AtomicBool,
}

impl<T: AsFd> Descriptor<T> {
    /// Puts `io` into non-blocking mode.
    pub fn new(io: T) -> io::Result<Self> {
        Async::new(io).map(Self::over)
    }

    /// Leaves the mode of `io` as it is.
    pub fn unchanged(io: T) -> Self {
        Self::over(Async::unchanged(io))
    }

    fn over(io: Async<T>) -> Self {
        Self {
            io,
            readable: AtomicBool::new(false),
            writable: AtomicBool::new(false),
        }
    }

    pub fn get_ref(&self) -> &T {
        self.io.get_ref()
    }

    pub fn into_inner(self) -> T {
        self.io.into_inner()
    }

    /// Sets whether it counts as ready for `events` without the kernel's word.
    pub fn assume(&self, events: Ready, is_ready: bool) {
        for (flag, event) in self.flags() {
            if !(events & event).is_empty() {
                flag.store(is_ready, Relaxed);
            }
        }
    }

    fn flags(&self) -> [(&AtomicBool, Ready); 2] {
        [
            (&self.readable, Ready::READABLE),
            (&self.writable, Ready::WRITABLE),
        ]
    }

    fn assumed(&self, interest: Interest) -> Ready {
        let set = self.flags().into_iter().filter(|flag| flag.0.load(Relaxed));
        set.fold(Ready::EMPTY, |all, (_, event)| all | event) & events_of(interest)
    }

    /// All of `interest` that it is ready for, or `WouldBlock` if that is nothing.
    pub fn readiness(&self, interest: Interest) -> io::Result<Ready> {
        let ready = ask_kernel(self.io.as_fd())? & events_of(interest) | self.assumed(interest);
        self.assume(ready, true);
        match ready.is_empty() {
            true => Err(ErrorKind::WouldBlock.into()),
            false => Ok(ready),
        }
    }

    /// Fails with `WouldBlock` unless it is ready for some of `interest`.
    pub fn check(&self, interest: Interest) -> io::Result<()> {
        match self.assumed(interest).is_empty() {
            true => self.readiness(interest).map(drop),
            false => Ok(()),
        }
    }

    /// Waits until it is ready for some of `interest`.
    pub async fn ready(&self, interest: Interest) -> io::Result<Ready> {
        let wait = |direction| self.io.repeat(direction, |_| self.readiness(interest));
        let (first, second) = match directions_of(interest) {
            (only, None) => return wait(only).await,
            (first, Some(second)) => (first, second),
        };
        let (mut first, mut second) = (pin!(wait(first)), pin!(wait(second)));
        poll_fn(|cx| match first.as_mut().poll(cx) {
            Poll::Pending => second.as_mut().poll(cx),
            ready => ready,
        })
        .await
    }

    /// Waits until it is readable, or writable.
    pub async fn until(&self, direction: Direction) -> io::Result<()> {
        let interest = interest_in(direction);
        let mut wait = pin!(self.run(direction, |_| self.check(interest)));
        // Tokio never holds this wait back for the budget, and code that polls it by hand counts on that.
        poll_fn(|cx| match current::is_own_waker(cx.waker()) {
            true => wait.as_mut().poll(cx),
            false => budget::unconstrained(|| wait.as_mut().poll(cx)),
        })
        .await
    }

    /// One poll of [`until`](Self::until).
    pub fn poll_until(&self, direction: Direction, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll(direction, cx, |_| self.check(interest_in(direction)))
    }

    /// Calls `operation` once, and notes if it would block.
    pub fn attempt<R>(
        &self,
        direction: Direction,
        operation: impl FnOnce(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.note(interest_in(direction), operation(self.get_ref()))
    }

    /// Calls `operation` until it would not block, and waits in between.
    pub async fn run<R>(
        &self,
        direction: Direction,
        mut operation: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        let attempt = |_: &T| self.attempt(direction, &mut operation);
        self.io.repeat(direction, attempt).await
    }

    /// One poll of [`run`](Self::run).
    pub fn poll<R>(
        &self,
        direction: Direction,
        cx: &mut Context<'_>,
        mut operation: impl FnMut(&T) -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        self.io
            .poll_with(direction, cx, |_| self.attempt(direction, &mut operation))
    }

    /// Like [`attempt`](Self::attempt) for a user's operation, which may count on readiness.
    pub fn try_io<R>(
        &self,
        interest: Interest,
        operation: impl FnOnce() -> io::Result<R>,
    ) -> io::Result<R> {
        self.check(interest)?;
        self.note(interest, operation())
    }

    /// Like [`run`](Self::run) for a user's operation, which may count on readiness.
    pub async fn async_io<R>(
        &self,
        interest: Interest,
        mut operation: impl FnMut() -> io::Result<R>,
    ) -> io::Result<R> {
        if let (only, None) = directions_of(interest) {
            let attempt = |_: &T| self.try_io(interest, &mut operation);
            return self.io.repeat(only, attempt).await;
        }
        loop {
            self.ready(interest).await?;
            match self.note(interest, operation()) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
        }
    }

    fn note<R>(&self, interest: Interest, outcome: io::Result<R>) -> io::Result<R> {
        let would_block = matches!(&outcome, Err(error) if error.kind() == ErrorKind::WouldBlock);
        self.assume(events_of(interest), !would_block);
        outcome
    }
}

pub(crate) fn interest_in(direction: Direction) -> Interest {
    match direction {
        Direction::Write => Interest::WRITABLE,
        _ => Interest::READABLE,
    }
}

/// The waits that between them see every event of `interest`. Either sees an error, and a read also
/// wakes for a priority event.
fn directions_of(interest: Interest) -> (Direction, Option<Direction>) {
    let reads = interest.is_readable() || interest.is_priority();
    match interest.is_writable() {
        true => (Direction::Write, reads.then_some(Direction::Read)),
        false => (Direction::Read, None),
    }
}

/// The events that end a wait for `interest`.
fn events_of(interest: Interest) -> Ready {
    union([
        (interest.is_readable(), Ready::READABLE | Ready::READ_CLOSED),
        (
            interest.is_writable(),
            Ready::WRITABLE | Ready::WRITE_CLOSED,
        ),
        (interest.is_priority(), Ready::PRIORITY | Ready::READ_CLOSED),
        (interest.is_error(), Ready::ERROR),
    ])
}

fn ask_kernel(fd: BorrowedFd<'_>) -> io::Result<Ready> {
    let mut request = libc::pollfd {
        fd: fd.as_raw_fd(),
        events: libc::POLLIN | libc::POLLOUT | libc::POLLPRI | libc::POLLRDHUP,
        revents: 0,
    };
    // SAFETY: `request` is one valid entry.
    if unsafe { libc::poll(&mut request, 1, 0) } < 0 {
        return Err(io::Error::last_os_error());
    }
    let has = |events| request.revents & events != 0;
    if has(libc::POLLNVAL) {
        return Err(io::Error::from_raw_os_error(libc::EBADF));
    }
    Ok(union([
        (has(libc::POLLIN), Ready::READABLE),
        (has(libc::POLLOUT), Ready::WRITABLE),
        (has(libc::POLLPRI), Ready::PRIORITY),
        (has(libc::POLLERR), Ready::ERROR),
        (has(libc::POLLHUP | libc::POLLRDHUP), Ready::READ_CLOSED),
        // A pipe whose reader has gone reports only an error.
        (has(libc::POLLHUP | libc::POLLERR), Ready::WRITE_CLOSED),
    ]))
}

fn union(events: impl IntoIterator<Item = (bool, Ready)>) -> Ready {
    let present = events.into_iter().filter(|(is_present, _)| *is_present);
    present.fold(Ready::EMPTY, |all, (_, event)| all | event)
}
