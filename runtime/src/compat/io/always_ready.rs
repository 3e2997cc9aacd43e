//! Readers and writers that never wait. Tokio's own yield only to tokio's scheduler, so a loop over one
//! would keep its worker for good.

use std::io::{self, IoSlice, SeekFrom};
use std::pin::Pin;
use std::task::{Context, Poll};

use async_pi_graph::budget;
use bytes::BufMut;
use tokio::io::{AsyncBufRead, AsyncRead, AsyncSeek, AsyncWrite, ReadBuf};

/// Is always at its end, and discards what is written.
#[derive(Debug)]
pub struct Empty(());

/// Gives one byte for ever.
#[derive(Debug)]
pub struct Repeat(u8);

/// Discards what is written.
#[derive(Debug)]
pub struct Sink(());

/// A new [`Empty`].
pub fn empty() -> Empty {
    Empty(())
}

/// A [`Repeat`] of `byte`.
pub fn repeat(byte: u8) -> Repeat {
    Repeat(byte)
}

/// A new [`Sink`].
pub fn sink() -> Sink {
    Sink(())
}

fn succeed<T>(cx: &mut Context<'_>, value: T) -> Poll<io::Result<T>> {
    budget::poll(cx.waker(), || Poll::Ready(Ok(value)))
}

impl AsyncRead for Empty {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        _: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        succeed(cx, ())
    }
}

impl AsyncBufRead for Empty {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<&[u8]>> {
        succeed(cx, &[])
    }

    fn consume(self: Pin<&mut Self>, _: usize) {}
}

impl AsyncSeek for Empty {
    fn start_seek(self: Pin<&mut Self>, _: SeekFrom) -> io::Result<()> {
        Ok(())
    }

    fn poll_complete(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<u64>> {
        succeed(cx, 0)
    }
}

impl AsyncRead for Repeat {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        succeed(cx, buf.remaining()).map_ok(|room| buf.put_bytes(self.0, room))
    }
}

macro_rules! impl_discard {
    ($type:ident) => {
        impl AsyncWrite for $type {
            fn poll_write(
                self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                buf: &[u8],
            ) -> Poll<io::Result<usize>> {
                succeed(cx, buf.len())
            }

            fn poll_write_vectored(
                self: Pin<&mut Self>,
                cx: &mut Context<'_>,
                bufs: &[IoSlice<'_>],
            ) -> Poll<io::Result<usize>> {
                succeed(cx, bufs.iter().map(|buf| buf.len()).sum())
            }

            fn is_write_vectored(&self) -> bool {
                true
            }

            fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                succeed(cx, ())
            }

            fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                succeed(cx, ())
            }
        }
    };
}

impl_discard!(Empty);
impl_discard!(Sink);
