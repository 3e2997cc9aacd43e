//! The pipes to and from a child.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::pin::Pin;
use std::process::{self, Stdio};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::compat::net::unix::pipe::{Receiver, Sender};

macro_rules! pipe {
    ($(#[$doc:meta])* $type:ident($end:ident)) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $type($end);

        impl $type {
            /// Wraps `pipe`, and puts it into non-blocking mode.
            pub fn from_std(pipe: process::$type) -> io::Result<Self> {
                $end::from_owned_fd(pipe.into()).map(Self)
            }

            /// Unwraps it, in blocking mode.
            pub fn into_owned_fd(self) -> io::Result<OwnedFd> {
                self.0.into_blocking_fd()
            }
        }

        impl TryFrom<$type> for Stdio {
            type Error = io::Error;

            fn try_from(pipe: $type) -> io::Result<Self> {
                pipe.into_owned_fd().map(Self::from)
            }
        }

        impl AsFd for $type {
            fn as_fd(&self) -> BorrowedFd<'_> {
                self.0.as_fd()
            }
        }

        impl AsRawFd for $type {
            fn as_raw_fd(&self) -> RawFd {
                self.0.as_raw_fd()
            }
        }
    };
}

macro_rules! impl_output {
    ($type:ident) => {
        impl AsyncRead for $type {
            fn poll_read(
                mut self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                buf: &mut ReadBuf<'_>,
            ) -> Poll<io::Result<()>> {
                Pin::new(&mut self.0).poll_read(cx, buf)
            }
        }
    };
}

pipe! {
    /// The pipe to a child's input. The child reads to the end when this is dropped.
    ChildStdin(Sender)
}
pipe! {
    /// The pipe from a child's output.
    ChildStdout(Receiver)
}
pipe! {
    /// The pipe from a child's errors.
    ChildStderr(Receiver)
}

impl_output!(ChildStdout);
impl_output!(ChildStderr);

impl AsyncWrite for ChildStdin {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, buf)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
