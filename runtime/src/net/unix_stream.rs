//! A connection between Unix sockets.

use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{self, SocketAddr};
use std::path::Path;

use socket2::{Domain, SockAddr, Socket, Type};

use super::conversions::impl_conversions;
use super::retry::retry_while_full;
use super::stream_io::impl_stream_io;
use crate::io::Async;

/// A connection between Unix sockets.
///
/// `&UnixStream` reads and writes too, so one task can read while another writes, without
/// splitting the stream.
///
/// ```
/// use async_pi::{Runtime, net::UnixStream};
/// use futures::{AsyncReadExt, AsyncWriteExt};
///
/// let (mut near, mut far) = UnixStream::pair()?;
/// let mut command = [0; 4];
/// Runtime::new()?.block_on(async {
///     near.write_all(b"play").await?;
///     far.read_exact(&mut command).await
/// })?;
/// assert_eq!(&command, b"play");
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct UnixStream {
    io: Async<net::UnixStream>,
}

impl UnixStream {
    /// Connects to the listener at `path`.
    ///
    /// While that listener's backlog is full this tries again at intervals of up to 16 ms, because
    /// Linux has no event for room in it.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, no connection was made.
    pub async fn connect(path: impl AsRef<Path>) -> io::Result<Self> {
        let address = SocketAddr::from_pathname(path)?;
        Self::connect_addr(&address).await
    }

    /// Like [`connect`](Self::connect), to an `address` that may be an abstract name.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, no connection was made.
    pub async fn connect_addr(address: &SocketAddr) -> io::Result<Self> {
        let address = to_sock_addr(address)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        retry_while_full(|| socket.connect(&address)).await?;
        net::UnixStream::from(socket).try_into()
    }

    /// Makes two unnamed sockets that are connected to each other.
    pub fn pair() -> io::Result<(Self, Self)> {
        let (first, second) = net::UnixStream::pair()?;
        Ok((first.try_into()?, second.try_into()?))
    }

    /// Waits for data and copies it to `buf`, leaving it to be read again. Returns its length,
    /// which is 0 at the end of the stream.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing, whether or not it completes.
    pub async fn peek(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.io.read_with(|stream| peek(stream, buf)).await
    }

    /// Ends reading, writing or both. Tasks that wait to do so are woken.
    pub fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.io.get_ref().shutdown(how)
    }

    /// The address of this end.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().local_addr()
    }

    /// The address of the other end.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().peer_addr()
    }
}

fn to_sock_addr(address: &SocketAddr) -> io::Result<SockAddr> {
    match (address.as_pathname(), address.as_abstract_name()) {
        (Some(path), _) => SockAddr::unix(path),
        // A leading zero byte marks a name as abstract.
        (_, Some(name)) => SockAddr::unix(OsStr::from_bytes(&[&[0], name].concat())),
        (None, None) => Err(io::Error::new(
            ErrorKind::InvalidInput,
            "cannot connect to an unnamed Unix socket: give a path or an abstract name",
        )),
    }
}

/// The standard library's own `peek` for Unix sockets is not stable.
fn peek(stream: &net::UnixStream, buf: &mut [u8]) -> io::Result<usize> {
    // SAFETY: the kernel writes at most `buf.len()` bytes to `buf`.
    let len = unsafe {
        libc::recv(
            stream.as_raw_fd(),
            buf.as_mut_ptr().cast(),
            buf.len(),
            libc::MSG_PEEK,
        )
    };
    usize::try_from(len).map_err(|_| io::Error::last_os_error())
}

impl_conversions!(UnixStream, net::UnixStream);
impl_stream_io!(UnixStream);
impl_stream_io!(&UnixStream, &);
