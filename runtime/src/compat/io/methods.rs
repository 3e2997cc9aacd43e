//! The methods that tokio repeats on sockets, their halves and pipes.
//!
//! Each macro is for a type with a method `io` that gives its [`Descriptor`](super::Descriptor).

/// The names that the expansions use.
pub(crate) mod names {
    pub(crate) use std::io::{self, IoSlice, IoSliceMut};
    pub(crate) use std::pin::Pin;
    pub(crate) use std::task::{Context, Poll};

    pub(crate) use bytes::BufMut;
    pub(crate) use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf, Ready};

    pub(crate) use super::super::descriptor::{Descriptor, Direction};
    pub(crate) use super::super::fill;
    pub(crate) use super::{
        impl_as_fd, impl_custom_io, impl_read, impl_readable, impl_ready, impl_writable, impl_write,
    };
}

/// `AsFd`, `AsRawFd` and `Debug`, which are those of what the descriptor wraps.
macro_rules! impl_as_fd {
    ($type:ty) => {
        impl std::os::fd::AsFd for $type {
            fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
                std::os::fd::AsFd::as_fd(self.io().get_ref())
            }
        }

        impl std::os::fd::AsRawFd for $type {
            fn as_raw_fd(&self) -> std::os::fd::RawFd {
                std::os::fd::AsRawFd::as_raw_fd(self.io().get_ref())
            }
        }

        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Debug::fmt(self.io().get_ref(), f)
            }
        }
    };
}

macro_rules! impl_ready {
    ($type:ty) => {
        impl $type {
            /// Waits until it is ready for some of `interest`. The next operation may still find
            /// that it would block.
            ///
            /// # Cancel safety
            ///
            /// It consumes nothing.
            pub async fn ready(&self, interest: Interest) -> io::Result<Ready> {
                self.io().ready(interest).await
            }
        }
    };
}

/// `readable`, and its poll under the name given.
macro_rules! impl_readable {
    ($type:ty $(, $poll:ident)?) => {
        impl $type {
            /// Waits until it is readable. The next read may still find that it would block.
            ///
            /// # Cancel safety
            ///
            /// It consumes nothing.
            pub async fn readable(&self) -> io::Result<()> {
                self.io().until(Direction::Read).await
            }

            $(
                /// One poll of [`readable`](Self::readable).
                pub fn $poll(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                    self.io().poll_until(Direction::Read, cx)
                }
            )?
        }
    };
}

/// `writable`, and its poll under the name given.
macro_rules! impl_writable {
    ($type:ty $(, $poll:ident)?) => {
        impl $type {
            /// Waits until it is writable. The next write may still find that it would block.
            ///
            /// # Cancel safety
            ///
            /// It consumes nothing.
            pub async fn writable(&self) -> io::Result<()> {
                self.io().until(Direction::Write).await
            }

            $(
                /// One poll of [`writable`](Self::writable).
                pub fn $poll(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                    self.io().poll_until(Direction::Write, cx)
                }
            )?
        }
    };
}

macro_rules! impl_custom_io {
    ($type:ty) => {
        impl $type {
            /// Calls `operation`, a system call of your own on this socket, if it is ready for
            /// `interest`. Otherwise it fails with `WouldBlock`.
            pub fn try_io<R>(
                &self,
                interest: Interest,
                operation: impl FnOnce() -> io::Result<R>,
            ) -> io::Result<R> {
                self.io().try_io(interest, operation)
            }

            /// Repeats [`try_io`](Self::try_io) until it would not block, and waits in between.
            ///
            /// # Cancel safety
            ///
            /// It ends in the poll in which `operation` succeeds, so dropping it loses no result.
            pub async fn async_io<R>(
                &self,
                interest: Interest,
                operation: impl FnMut() -> io::Result<R>,
            ) -> io::Result<R> {
                self.io().async_io(interest, operation).await
            }
        }
    };
}

/// `AsyncRead` and the `try_read` family. With `once $interest`, a read is tried only when it is ready.
macro_rules! impl_read {
    ($type:ty $(, once $interest:expr)?) => {
        impl $type {
            /// Reads what is there, or fails with `WouldBlock`. It returns 0 at the end.
            pub fn try_read(&self, mut buf: &mut [u8]) -> io::Result<usize> {
                self.try_read_buf(&mut buf)
            }

            /// Like [`try_read`](Self::try_read), appending to `buf`.
            pub fn try_read_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
                $(self.io().check($interest)?;)?
                self.io().attempt(Direction::Read, |io| fill::read(io, buf))
            }

            /// Like [`try_read`](Self::try_read), filling `bufs` in turn.
            pub fn try_read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
                $(self.io().check($interest)?;)?
                self.io().attempt(Direction::Read, |mut io| {
                    io::Read::read_vectored(&mut io, bufs)
                })
            }
        }

        impl AsyncRead for $type {
            fn poll_read(
                self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                buf: &mut ReadBuf<'_>,
            ) -> Poll<io::Result<()>> {
                self.io()
                    .poll(Direction::Read, cx, |_| self.try_read_buf(buf).map(drop))
            }
        }
    };
}

/// `AsyncWrite` and the `try_write` family. `$shutdown` ends the writing of what the descriptor wraps.
macro_rules! impl_write {
    ($type:ty, $shutdown:expr) => {
        impl $type {
            /// Writes as much as there is room for, or fails with `WouldBlock`.
            pub fn try_write(&self, buf: &[u8]) -> io::Result<usize> {
                self.io()
                    .attempt(Direction::Write, |mut io| io::Write::write(&mut io, buf))
            }

            /// Like [`try_write`](Self::try_write), from `bufs` in turn.
            pub fn try_write_vectored(&self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
                self.io().attempt(Direction::Write, |mut io| {
                    io::Write::write_vectored(&mut io, bufs)
                })
            }
        }

        impl AsyncWrite for $type {
            fn poll_write(
                self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                buf: &[u8],
            ) -> Poll<io::Result<usize>> {
                self.io()
                    .poll(Direction::Write, cx, |_| self.try_write(buf))
            }

            fn poll_write_vectored(
                self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                bufs: &[IoSlice<'_>],
            ) -> Poll<io::Result<usize>> {
                self.io()
                    .poll(Direction::Write, cx, |_| self.try_write_vectored(bufs))
            }

            fn is_write_vectored(&self) -> bool {
                true
            }

            fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
                Poll::Ready(Ok(()))
            }

            fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
                Poll::Ready($shutdown(self.io().get_ref()))
            }
        }
    };
}

pub(crate) use {
    impl_as_fd, impl_custom_io, impl_read, impl_readable, impl_ready, impl_writable, impl_write,
};
