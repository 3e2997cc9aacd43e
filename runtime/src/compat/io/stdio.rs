//! The standard streams, in blocking closures: other processes share their mode, so it is left alone.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::blocking::{Blocking, CHUNK};

macro_rules! stream {
    ($(#[$doc:meta])* $type:ident, $function:ident) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $type(Blocking<io::$type>);

        #[doc = concat!("A new [`", stringify!($type), "`].")]
        pub fn $function() -> $type {
            $type(Blocking::new(Arc::new(io::$function())))
        }

        impl AsFd for $type {
            fn as_fd(&self) -> BorrowedFd<'_> {
                self.0.get_ref().as_fd()
            }
        }

        impl AsRawFd for $type {
            fn as_raw_fd(&self) -> RawFd {
                self.0.get_ref().as_raw_fd()
            }
        }
    };
}

macro_rules! impl_output {
    ($type:ident) => {
        impl AsyncWrite for $type {
            fn poll_write(
                mut self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                buf: &[u8],
            ) -> Poll<io::Result<usize>> {
                self.0.poll_write(cx, &[IoSlice::new(buf)], CHUNK)
            }

            fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                self.0.poll_flush(cx)
            }

            fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                self.poll_flush(cx)
            }
        }
    };
}

stream! {
    /// Standard input. A read that has begun cannot be cancelled, and dropping the runtime waits for it.
    Stdin, stdin
}
stream! {
    /// Standard output. A write returns once it is copied: flush to wait for it and get its error.
    Stdout, stdout
}
stream! {
    /// Standard error. A write returns once it is copied: flush to wait for it and get its error.
    Stderr, stderr
}

impl_output!(Stdout);
impl_output!(Stderr);

impl AsyncRead for Stdin {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.0.poll_read(cx, buf, CHUNK)
    }
}
