//! A Unix datagram socket.

use std::net::Shutdown;
use std::os::unix::net;
use std::path::Path;

use super::SocketAddr;
use crate::compat::io::methods::names::*;
use crate::compat::net::datagram::impl_datagram;
use crate::compat::net::socket::socket;
use crate::net::retry::retry_while_full;

socket! {
    /// A Unix datagram socket. A path that begins with a zero byte is an abstract name.
    UnixDatagram(net::UnixDatagram), SocketAddr
}
impl_datagram!(UnixDatagram, SocketAddr, SocketAddr::of_sender);

impl UnixDatagram {
    /// A socket at `path`.
    pub fn bind<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        Self::from_std(net::UnixDatagram::bind_addr(&SocketAddr::parse(path)?.0)?)
    }

    /// A socket with no address.
    pub fn unbound() -> io::Result<Self> {
        Self::from_std(net::UnixDatagram::unbound()?)
    }

    /// Two sockets that are connected to each other.
    pub fn pair() -> io::Result<(Self, Self)> {
        let (first, second) = net::UnixDatagram::pair()?;
        Ok((Self::from_std(first)?, Self::from_std(second)?))
    }

    /// Sends to `path` from now on, and receives only from there.
    pub fn connect<P: AsRef<Path>>(&self, path: P) -> io::Result<()> {
        self.0.get_ref().connect_addr(&SocketAddr::parse(path)?.0)
    }

    /// Sends a datagram to `target`.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing was sent.
    pub async fn send_to<P: AsRef<Path>>(&self, buf: &[u8], target: P) -> io::Result<usize> {
        let target = target.as_ref();
        retry_while_full(|| self.try_send_to(buf, target)).await
    }

    /// Like [`send_to`](Self::send_to), as a poll. Linux has no event for room at a socket that this one
    /// is not connected to, so the caller is polled over and over while `target` is full.
    pub fn poll_send_to<P: AsRef<Path>>(
        &self,
        cx: &mut Context<'_>,
        buf: &[u8],
        target: P,
    ) -> Poll<io::Result<usize>> {
        self.0
            .poll(Direction::Write, cx, |_| self.try_send_to(buf, &target))
    }

    /// Like [`send_to`](Self::send_to), but fails with `WouldBlock` instead of waiting.
    pub fn try_send_to<P: AsRef<Path>>(&self, buf: &[u8], target: P) -> io::Result<usize> {
        let target = SocketAddr::parse(target)?;
        self.0
            .attempt(Direction::Write, |io| io.send_to_addr(buf, &target.0))
    }

    /// Ends receiving, sending or both.
    pub fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.0.get_ref().shutdown(how)
    }
}
