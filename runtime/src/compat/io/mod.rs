//! Tokio's I/O traits and helpers, which need no runtime, and our own of whatever does.
//!
//! [`split`], [`duplex`] and [`simplex`] hold a lock that does not inherit. Between tasks of different
//! levels, use a socket's own `into_split`, or a [pipe](super::net::unix::pipe).

mod always_ready;
pub(super) mod blocking;
mod descriptor;
pub(crate) mod fill;
pub(super) mod methods;
mod stdio;
pub mod unix;

#[doc(no_inline)]
pub use std::io::{Error, ErrorKind, Result, SeekFrom};

#[doc(no_inline)]
pub use tokio::io::{
    AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncSeek, AsyncSeekExt, AsyncWrite,
    AsyncWriteExt, BufReader, BufStream, BufWriter, Chain, DuplexStream, Interest, Join, Lines,
    ReadBuf, ReadHalf, Ready, SimplexStream, Split, Take, WriteHalf, copy, copy_bidirectional,
    copy_bidirectional_with_sizes, copy_buf, duplex, join, simplex, split,
};

pub use self::always_ready::{Empty, Repeat, Sink, empty, repeat, sink};
pub use self::stdio::{Stderr, Stdin, Stdout, stderr, stdin, stdout};
