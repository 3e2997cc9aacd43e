//! Awaiting any descriptor that epoll can watch: a pipe, a socket, an ALSA or MIDI device.
//!
//! A descriptor is watched by the lane of the task that awaits it, and follows that task when it is
//! boosted. In `block_on` the calling thread watches it.

mod source;

use std::fmt;
use std::future::poll_fn;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_io::{AsyncRead, AsyncWrite};

use self::source::Source;
use crate::os::epoll::{self, Interest};

/// Makes a descriptor's non-blocking operations awaitable.
///
/// Any number of tasks may wait on one at once. A task whose operations never have to wait still yields
/// after every 128, so that a busy peer cannot keep it on its worker for good.
///
/// ```
/// use std::io::Write;
///
/// use async_pi::io::Async;
/// use futures::AsyncReadExt;
///
/// let (reader, mut writer) = std::io::pipe()?;
/// let mut reader = Async::new(reader)?;
/// std::thread::spawn(move || writer.write_all(b"note on"));
///
/// let mut message = String::new();
/// async_pi::Runtime::new()?.block_on(reader.read_to_string(&mut message))?;
/// assert_eq!(message, "note on");
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Errors
///
/// A blocking closure whose executor waits here gets an error when the runtime shuts down.
///
/// # Panics
///
/// An operation panics if it has to wait outside a runtime.
pub struct Async<T> {
    // The source has to be dropped first.
    source: Source,
    io: T,
}

impl<T: AsFd> Async<T> {
    /// Puts `io` into non-blocking mode and wraps it. Wrap each descriptor only once.
    pub fn new(io: T) -> io::Result<Self> {
        epoll::set_nonblocking(io.as_fd())?;
        Ok(Self::unchanged(io))
    }

    /// Wraps `io`, and leaves its mode as it is.
    pub(crate) fn unchanged(io: T) -> Self {
        Self {
            source: Source::new(io.as_fd().as_raw_fd()),
            io,
        }
    }

    /// Waits until a read would not block, which includes an error or the end of the input.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing.
    pub async fn readable(&self) -> io::Result<()> {
        self.ready(Interest::Read).await
    }

    /// Waits until a write would not block, which includes an error.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing.
    pub async fn writable(&self) -> io::Result<()> {
        self.ready(Interest::Write).await
    }

    /// Waits for a priority event (`POLLPRI`): an edge on a sysfs GPIO, a V4L2 event, or urgent data on a
    /// socket. An error or a hang-up ends the wait too.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing.
    pub async fn priority_event(&self) -> io::Result<()> {
        self.ready(Interest::Priority).await
    }

    async fn ready(&self, interest: Interest) -> io::Result<()> {
        let check = |io: &T| {
            interest
                .is_ready(io.as_fd())?
                .then_some(())
                .ok_or(io::ErrorKind::WouldBlock.into())
        };
        self.repeat(interest, check).await
    }
}

impl<T> Async<T> {
    /// What it wraps.
    pub fn get_ref(&self) -> &T {
        &self.io
    }

    /// Unwraps it. The descriptor stays in non-blocking mode.
    pub fn into_inner(self) -> T {
        let Self { source, io } = self;
        drop(source);
        io
    }

    /// Calls `operation` until it does not fail with `WouldBlock`, waiting in between for the descriptor
    /// to become readable.
    ///
    /// # Cancel safety
    ///
    /// It ends in the poll in which `operation` succeeds, so dropping it loses no result.
    pub async fn read_with<R>(&self, operation: impl FnMut(&T) -> io::Result<R>) -> io::Result<R> {
        self.repeat(Interest::Read, operation).await
    }

    /// Like [`read_with`](Self::read_with), waiting for the descriptor to become writable.
    ///
    /// # Cancel safety
    ///
    /// As for `read_with`.
    pub async fn write_with<R>(&self, operation: impl FnMut(&T) -> io::Result<R>) -> io::Result<R> {
        self.repeat(Interest::Write, operation).await
    }

    /// Like [`read_with`](Self::read_with), waiting for a [priority event](Self::priority_event).
    ///
    /// # Cancel safety
    ///
    /// As for `read_with`.
    pub async fn priority_with<R>(
        &self,
        operation: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.repeat(Interest::Priority, operation).await
    }

    pub(crate) async fn repeat<R>(
        &self,
        interest: Interest,
        mut operation: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        let mut wait = None;
        poll_fn(move |cx| {
            self.source.poll(interest, cx.waker(), Some(&mut wait), || {
                operation(&self.io)
            })
        })
        .await
    }

    pub(crate) fn poll_with<'a, R>(
        &'a self,
        interest: Interest,
        cx: &mut Context<'_>,
        mut operation: impl FnMut(&'a T) -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        self.source
            .poll(interest, cx.waker(), None, || operation(&self.io))
    }

    fn poll_mut<R>(
        self: Pin<&mut Self>,
        interest: Interest,
        cx: &mut Context<'_>,
        mut operation: impl FnMut(&mut T) -> io::Result<R>,
    ) -> Poll<io::Result<R>> {
        let Self { source, io } = self.get_mut();
        source.poll(interest, cx.waker(), None, || operation(io))
    }
}

impl<T> AsyncRead for &Async<T>
where
    for<'a> &'a T: Read,
{
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_with(Interest::Read, cx, |mut io| io.read(buffer))
    }

    fn poll_read_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll_with(Interest::Read, cx, |mut io| io.read_vectored(buffers))
    }
}

impl<T> AsyncWrite for &Async<T>
where
    for<'a> &'a T: Write,
{
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_with(Interest::Write, cx, |mut io| io.write(buffer))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffers: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll_with(Interest::Write, cx, |mut io| io.write_vectored(buffers))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_with(Interest::Write, cx, |mut io| io.flush())
    }

    fn poll_close(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

impl<T: Read> AsyncRead for Async<T> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_mut(Interest::Read, cx, |io| io.read(buffer))
    }

    fn poll_read_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll_mut(Interest::Read, cx, |io| io.read_vectored(buffers))
    }
}

impl<T: Write> AsyncWrite for Async<T> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_mut(Interest::Write, cx, |io| io.write(buffer))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffers: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll_mut(Interest::Write, cx, |io| io.write_vectored(buffers))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_mut(Interest::Write, cx, |io| io.flush())
    }

    fn poll_close(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

// Nothing here pins what it wraps.
impl<T> Unpin for Async<T> {}

impl<T: AsFd> AsFd for Async<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.io.as_fd()
    }
}

impl<T: AsFd> AsRawFd for Async<T> {
    fn as_raw_fd(&self) -> RawFd {
        self.io.as_fd().as_raw_fd()
    }
}

impl<T: fmt::Debug> fmt::Debug for Async<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Async").field(&self.io).finish()
    }
}
