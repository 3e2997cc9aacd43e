//! Awaiting a descriptor that is not one of the sockets.

use std::error::Error;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::task::{Context, Poll};
use std::{fmt, io};

use tokio::io::{Interest, Ready};

use super::descriptor::{Descriptor, Direction, interest_in};

/// Tells when a descriptor is ready. Putting that into non-blocking mode is left to the caller.
///
/// Once readiness has been cleared, the kernel's word counts: a descriptor that still has data is
/// ready again at once.
pub struct AsyncFd<T: AsRawFd> {
    // Has to be dropped first.
    watched: Descriptor<Number>,
    inner: T,
}

/// The descriptor of the value beside it.
struct Number(RawFd);

impl AsFd for Number {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: it was open when the `AsyncFd` was made, and that owns what keeps it open.
        unsafe { BorrowedFd::borrow_raw(self.0) }
    }
}

impl<T: AsRawFd> AsyncFd<T> {
    /// Wraps `inner`, whose descriptor has to stay open and the same until it is given back.
    pub fn new(inner: T) -> io::Result<Self> {
        Ok(Self::try_new(inner)?)
    }

    /// The same as [`new`](Self::new): each wait says what it is for.
    pub fn with_interest(inner: T, _: Interest) -> io::Result<Self> {
        Self::new(inner)
    }

    /// Like [`new`](Self::new), with an error that gives `inner` back.
    pub fn try_new(inner: T) -> Result<Self, AsyncFdRegisterError<T>> {
        let fd = inner.as_raw_fd();
        // SAFETY: `F_GETFD` takes no argument, and changes nothing.
        if unsafe { libc::fcntl(fd, libc::F_GETFD) } < 0 {
            let cause = io::Error::last_os_error();
            return Err(AsyncFdRegisterError { inner, cause });
        }
        let watched = Descriptor::unchanged(Number(fd));
        Ok(Self { watched, inner })
    }

    /// The same as [`try_new`](Self::try_new): each wait says what it is for.
    pub fn try_with_interest(inner: T, _: Interest) -> Result<Self, AsyncFdRegisterError<T>> {
        Self::try_new(inner)
    }

    /// The same as [`try_new`](Self::try_new).
    ///
    /// # Safety
    ///
    /// The descriptor has to stay open and the same until `inner` is given back or dropped.
    pub unsafe fn register(inner: T) -> Result<Self, AsyncFdRegisterError<T>> {
        Self::try_new(inner)
    }

    /// The same as [`try_new`](Self::try_new): each wait says what it is for.
    ///
    /// # Safety
    ///
    /// As for [`register`](Self::register).
    pub unsafe fn register_with_interest(
        inner: T,
        _: Interest,
    ) -> Result<Self, AsyncFdRegisterError<T>> {
        Self::try_new(inner)
    }

    /// What it wraps.
    pub fn get_ref(&self) -> &T {
        &self.inner
    }

    /// What it wraps.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.inner
    }

    /// Unwraps it.
    pub fn into_inner(self) -> T {
        self.inner
    }

    /// Waits until it is ready for some of `interest`.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing.
    pub async fn ready(&self, interest: Interest) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        let ready = self.watched.ready(interest).await?;
        Ok(AsyncFdReadyGuard { fd: self, ready })
    }

    /// Like [`ready`](Self::ready), and as safe to cancel, with a guard that gives `&mut`.
    pub async fn ready_mut(
        &mut self,
        interest: Interest,
    ) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        let ready = self.watched.ready(interest).await?;
        Ok(AsyncFdReadyMutGuard { fd: self, ready })
    }

    /// [`ready`](Self::ready) for reading, and as safe to cancel.
    pub async fn readable(&self) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        self.ready(Interest::READABLE).await
    }

    /// [`ready_mut`](Self::ready_mut) for reading, and as safe to cancel.
    pub async fn readable_mut(&mut self) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        self.ready_mut(Interest::READABLE).await
    }

    /// [`ready`](Self::ready) for writing, and as safe to cancel.
    pub async fn writable(&self) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        self.ready(Interest::WRITABLE).await
    }

    /// [`ready_mut`](Self::ready_mut) for writing, and as safe to cancel.
    pub async fn writable_mut(&mut self) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        self.ready_mut(Interest::WRITABLE).await
    }

    fn poll_ready(&self, direction: Direction, cx: &mut Context<'_>) -> Poll<io::Result<Ready>> {
        let readiness = |_: &Number| self.watched.readiness(interest_in(direction));
        self.watched.poll(direction, cx, readiness)
    }

    /// One poll of [`readable`](Self::readable).
    pub fn poll_read_ready(
        &self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyGuard<'_, T>>> {
        self.poll_ready(Direction::Read, cx)
            .map_ok(|ready| AsyncFdReadyGuard { fd: self, ready })
    }

    /// One poll of [`readable_mut`](Self::readable_mut).
    pub fn poll_read_ready_mut(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyMutGuard<'_, T>>> {
        self.poll_ready(Direction::Read, cx)
            .map_ok(|ready| AsyncFdReadyMutGuard { fd: self, ready })
    }

    /// One poll of [`writable`](Self::writable).
    pub fn poll_write_ready(
        &self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyGuard<'_, T>>> {
        self.poll_ready(Direction::Write, cx)
            .map_ok(|ready| AsyncFdReadyGuard { fd: self, ready })
    }

    /// One poll of [`writable_mut`](Self::writable_mut).
    pub fn poll_write_ready_mut(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyMutGuard<'_, T>>> {
        self.poll_ready(Direction::Write, cx)
            .map_ok(|ready| AsyncFdReadyMutGuard { fd: self, ready })
    }

    /// Calls `operation` if it is ready for `interest`. Otherwise it fails with `WouldBlock`.
    pub fn try_io<R>(
        &self,
        interest: Interest,
        operation: impl FnOnce(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.watched.try_io(interest, || operation(&self.inner))
    }

    /// Like [`try_io`](Self::try_io), giving `&mut`.
    pub fn try_io_mut<R>(
        &mut self,
        interest: Interest,
        operation: impl FnOnce(&mut T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.watched.try_io(interest, || operation(&mut self.inner))
    }

    /// Repeats [`try_io`](Self::try_io) until it would not block, and waits in between.
    ///
    /// # Cancel safety
    ///
    /// It ends in the poll in which `operation` succeeds, so dropping it loses no result.
    pub async fn async_io<R>(
        &self,
        interest: Interest,
        mut operation: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        let operation = || operation(&self.inner);
        self.watched.async_io(interest, operation).await
    }

    /// Like [`async_io`](Self::async_io), and as safe to cancel, giving `&mut`.
    pub async fn async_io_mut<R>(
        &mut self,
        interest: Interest,
        mut operation: impl FnMut(&mut T) -> io::Result<R>,
    ) -> io::Result<R> {
        let operation = || operation(&mut self.inner);
        self.watched.async_io(interest, operation).await
    }
}

impl<T: AsRawFd> AsFd for AsyncFd<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.watched.get_ref().as_fd()
    }
}

impl<T: AsRawFd> AsRawFd for AsyncFd<T> {
    fn as_raw_fd(&self) -> RawFd {
        self.inner.as_raw_fd()
    }
}

impl<T: AsRawFd + fmt::Debug> fmt::Debug for AsyncFd<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncFd").field(&self.inner).finish()
    }
}

/// Says that an [`AsyncFd`] is ready. It counts as ready until that is cleared.
#[derive(Debug)]
#[must_use = "readiness stays until `clear_ready` or `try_io` clears it"]
pub struct AsyncFdReadyGuard<'a, T: AsRawFd> {
    fd: &'a AsyncFd<T>,
    ready: Ready,
}

/// An [`AsyncFdReadyGuard`] that gives `&mut`.
#[derive(Debug)]
#[must_use = "readiness stays until `clear_ready` or `try_io` clears it"]
pub struct AsyncFdReadyMutGuard<'a, T: AsRawFd> {
    fd: &'a mut AsyncFd<T>,
    ready: Ready,
}

macro_rules! impl_guard {
    ($guard:ident) => {
        impl<T: AsRawFd> $guard<'_, T> {
            /// What it is ready for.
            pub fn ready(&self) -> Ready {
                self.ready
            }

            /// Says that an operation would have blocked.
            pub fn clear_ready(&mut self) {
                self.clear_ready_matching(self.ready);
            }

            /// Like [`clear_ready`](Self::clear_ready), for `events` alone.
            pub fn clear_ready_matching(&mut self, events: Ready) {
                self.fd.watched.assume(self.ready & events, false);
                self.ready = self.ready - events;
            }

            /// Keeps the readiness, as dropping the guard does.
            pub fn retain_ready(&mut self) {}

            fn note<R>(&mut self, outcome: io::Result<R>) -> Result<io::Result<R>, TryIoError> {
                match outcome {
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                        self.clear_ready();
                        Err(TryIoError(()))
                    }
                    outcome => Ok(outcome),
                }
            }
        }
    };
}

impl_guard!(AsyncFdReadyGuard);
impl_guard!(AsyncFdReadyMutGuard);

impl<'a, T: AsRawFd> AsyncFdReadyGuard<'a, T> {
    /// Calls `operation`. If that would block, it clears the readiness and fails.
    pub fn try_io<R>(
        &mut self,
        operation: impl FnOnce(&'a AsyncFd<T>) -> io::Result<R>,
    ) -> Result<io::Result<R>, TryIoError> {
        self.note(operation(self.fd))
    }

    /// What is ready.
    pub fn get_ref(&self) -> &'a AsyncFd<T> {
        self.fd
    }

    /// What that wraps.
    pub fn get_inner(&self) -> &'a T {
        &self.fd.inner
    }
}

impl<T: AsRawFd> AsyncFdReadyMutGuard<'_, T> {
    /// Calls `operation`. If that would block, it clears the readiness and fails.
    pub fn try_io<R>(
        &mut self,
        operation: impl FnOnce(&mut AsyncFd<T>) -> io::Result<R>,
    ) -> Result<io::Result<R>, TryIoError> {
        let outcome = operation(self.fd);
        self.note(outcome)
    }

    /// What is ready.
    pub fn get_ref(&self) -> &AsyncFd<T> {
        self.fd
    }

    /// What is ready.
    pub fn get_mut(&mut self) -> &mut AsyncFd<T> {
        self.fd
    }

    /// What that wraps.
    pub fn get_inner(&self) -> &T {
        &self.fd.inner
    }

    /// What that wraps.
    pub fn get_inner_mut(&mut self) -> &mut T {
        &mut self.fd.inner
    }
}

/// The operation given to a guard's `try_io` would have blocked.
#[derive(Debug)]
pub struct TryIoError(());

/// What was given to [`AsyncFd::try_new`] has no open descriptor.
pub struct AsyncFdRegisterError<T> {
    inner: T,
    cause: io::Error,
}

/// The older name of [`AsyncFdRegisterError`].
pub type AsyncFdTryNewError<T> = AsyncFdRegisterError<T>;

impl<T> AsyncFdRegisterError<T> {
    /// What was given, and what is wrong with it.
    pub fn into_parts(self) -> (T, io::Error) {
        (self.inner, self.cause)
    }
}

impl<T> fmt::Display for AsyncFdRegisterError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot watch the descriptor: {}", self.cause)
    }
}

impl<T> fmt::Debug for AsyncFdRegisterError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "AsyncFdRegisterError({:?})", self.cause)
    }
}

impl<T> Error for AsyncFdRegisterError<T> {}

impl<T> From<AsyncFdRegisterError<T>> for io::Error {
    fn from(error: AsyncFdRegisterError<T>) -> Self {
        error.cause
    }
}
