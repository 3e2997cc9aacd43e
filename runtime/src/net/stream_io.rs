//! The `futures-io` traits of the two stream sockets.

/// Implements `AsyncRead` and `AsyncWrite` for `$stream`: a socket with an `io` field and a
/// `shutdown` method, or a reference to one.
macro_rules! impl_stream_io {
    ($stream:ty $(, $shared:tt)?) => {
        const _: () = {
            use std::io::{IoSlice, IoSliceMut, Result};
            use std::pin::Pin;
            use std::task::{Context, Poll};

            impl futures_io::AsyncRead for $stream {
                fn poll_read(
                    self: Pin<&mut Self>,
                    cx: &mut Context<'_>,
                    buf: &mut [u8],
                ) -> Poll<Result<usize>> {
                    Pin::new(&mut $($shared)? self.get_mut().io).poll_read(cx, buf)
                }

                fn poll_read_vectored(
                    self: Pin<&mut Self>,
                    cx: &mut Context<'_>,
                    bufs: &mut [IoSliceMut<'_>],
                ) -> Poll<Result<usize>> {
                    Pin::new(&mut $($shared)? self.get_mut().io).poll_read_vectored(cx, bufs)
                }
            }

            /// Closing shuts down the writing half: the peer reads to the end, and can still reply.
            impl futures_io::AsyncWrite for $stream {
                fn poll_write(
                    self: Pin<&mut Self>,
                    cx: &mut Context<'_>,
                    buf: &[u8],
                ) -> Poll<Result<usize>> {
                    Pin::new(&mut $($shared)? self.get_mut().io).poll_write(cx, buf)
                }

                fn poll_write_vectored(
                    self: Pin<&mut Self>,
                    cx: &mut Context<'_>,
                    bufs: &[IoSlice<'_>],
                ) -> Poll<Result<usize>> {
                    Pin::new(&mut $($shared)? self.get_mut().io).poll_write_vectored(cx, bufs)
                }

                fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<()>> {
                    Poll::Ready(Ok(()))
                }

                fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<()>> {
                    Poll::Ready(match self.shutdown(std::net::Shutdown::Write) {
                        // The connection has ended already, which is all that was asked.
                        Err(error) if error.kind() == std::io::ErrorKind::NotConnected => Ok(()),
                        result => result,
                    })
                }
            }
        };
    };
}

pub(super) use impl_stream_io;
