//! A Unix datagram socket.

use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::os::unix::net::{self, SocketAddr};
use std::path::Path;

use super::conversions::impl_conversions;
use super::retry::retry_while_full;
use crate::io::Async;

/// A Unix datagram socket.
///
/// Datagrams arrive in order and none is lost: a sender waits while the receiver's queue is full.
/// Each receive takes one, and discards whatever part of it does not fit the buffer.
///
/// ```
/// use async_pi::{Runtime, net::UnixDatagram};
///
/// let (keys, synth) = UnixDatagram::pair()?;
/// let mut message = [0; 16];
/// let len = Runtime::new()?.block_on(async {
///     keys.send(&[0x90, 60, 100]).await?;
///     synth.recv(&mut message).await
/// })?;
/// assert_eq!(message[..len], [0x90, 60, 100]);
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct UnixDatagram {
    io: Async<net::UnixDatagram>,
}

impl UnixDatagram {
    /// Binds to `path`, which must not exist. Dropping the socket does not remove it.
    pub fn bind(path: impl AsRef<Path>) -> io::Result<Self> {
        net::UnixDatagram::bind(path)?.try_into()
    }

    /// Binds to `address`, which may be an abstract name.
    pub fn bind_addr(address: &SocketAddr) -> io::Result<Self> {
        net::UnixDatagram::bind_addr(address)?.try_into()
    }

    /// Makes a socket with no address. It can send, but nobody can reply.
    pub fn unbound() -> io::Result<Self> {
        net::UnixDatagram::unbound()?.try_into()
    }

    /// Makes two unnamed sockets that are connected to each other.
    pub fn pair() -> io::Result<(Self, Self)> {
        let (first, second) = net::UnixDatagram::pair()?;
        Ok((first.try_into()?, second.try_into()?))
    }

    /// Makes the socket at `path` the target of [`send`](Self::send), and the only source that is
    /// received from.
    pub fn connect(&self, path: impl AsRef<Path>) -> io::Result<()> {
        self.io.get_ref().connect(path)
    }

    /// Like [`connect`](Self::connect), to an `address` that may be an abstract name.
    pub fn connect_addr(&self, address: &SocketAddr) -> io::Result<()> {
        self.io.get_ref().connect_addr(address)
    }

    /// Sends `buf` as one datagram to the [connected](Self::connect) peer, and returns its length.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, nothing was sent.
    pub async fn send(&self, buf: &[u8]) -> io::Result<usize> {
        self.io.write_with(|socket| socket.send(buf)).await
    }

    /// Sends `buf` as one datagram to the socket at `path`, and returns its length.
    ///
    /// While that socket's queue is full this tries again at intervals of up to 16 ms, because
    /// Linux reports room only in the queue of a connected peer. [`send`](Self::send) has no such
    /// delay.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, nothing was sent.
    pub async fn send_to(&self, buf: &[u8], path: impl AsRef<Path>) -> io::Result<usize> {
        let target = SocketAddr::from_pathname(path)?;
        self.send_to_addr(buf, &target).await
    }

    /// Like [`send_to`](Self::send_to), to a `target` that may be an abstract name, or have come
    /// from [`recv_from`](Self::recv_from).
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, nothing was sent.
    pub async fn send_to_addr(&self, buf: &[u8], target: &SocketAddr) -> io::Result<usize> {
        retry_while_full(|| self.io.get_ref().send_to_addr(buf, target)).await
    }

    /// Waits for a datagram, and returns the length that was copied.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses no datagram.
    pub async fn recv(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.receive(|socket| socket.recv(buf)).await
    }

    /// Waits for a datagram, and returns the length that was copied and who sent it.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses no datagram.
    pub async fn recv_from(&self, buf: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.receive(|socket| socket.recv_from(buf)).await
    }

    /// Ends receiving, sending or both. Sends then fail with `BrokenPipe`, and so do receives once
    /// the queue is empty, since a length of 0 would mean an empty datagram.
    pub fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.io.get_ref().shutdown(how)
    }

    /// The address that this socket is bound to.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().local_addr()
    }

    /// The address that this socket is [connected](Self::connect) to.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().peer_addr()
    }

    /// After a shutdown the socket polls as readable for ever while a receive says `WouldBlock`,
    /// which would make a plain `read_with` spin.
    async fn receive<R>(
        &self,
        mut attempt: impl FnMut(&net::UnixDatagram) -> io::Result<R>,
    ) -> io::Result<R> {
        let is_empty = |error: &io::Error| error.kind() == ErrorKind::WouldBlock;
        self.io
            .read_with(|socket| match attempt(socket) {
                // A last datagram may have come between that attempt and the shutdown.
                Err(error) if is_empty(&error) && receiving_has_ended(socket) => attempt(socket)
                    .map_err(|error| {
                        if is_empty(&error) {
                            ErrorKind::BrokenPipe.into()
                        } else {
                            error
                        }
                    }),
                result => result,
            })
            .await
    }
}

fn receiving_has_ended(socket: &net::UnixDatagram) -> bool {
    let mut entry = libc::pollfd {
        fd: socket.as_raw_fd(),
        events: libc::POLLRDHUP,
        revents: 0,
    };
    // SAFETY: `entry` is one writable `pollfd`.
    unsafe { libc::poll(&mut entry, 1, 0) };
    entry.revents & libc::POLLRDHUP != 0
}

impl_conversions!(UnixDatagram, net::UnixDatagram);
