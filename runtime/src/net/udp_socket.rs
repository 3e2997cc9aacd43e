//! A UDP socket.

use std::io;
use std::net::{self, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::conversions::impl_conversions;
use crate::io::Async;

/// A UDP socket.
///
/// Each receive takes one datagram, and discards whatever part of it does not fit the buffer.
///
/// ```
/// use async_pi::{Runtime, net::UdpSocket};
///
/// let any_port = ([127, 0, 0, 1], 0).into();
/// let (desk, mixer) = (UdpSocket::bind(any_port)?, UdpSocket::bind(any_port)?);
///
/// Runtime::new()?.block_on(async {
///     desk.send_to(b"/mute", mixer.local_addr()?).await?;
///     let mut packet = [0; 1500];
///     let (len, sender) = mixer.recv_from(&mut packet).await?;
///     assert_eq!((&packet[..len], sender), (&b"/mute"[..], desk.local_addr()?));
///     Ok::<(), std::io::Error>(())
/// })?;
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct UdpSocket {
    io: Async<net::UdpSocket>,
}

impl UdpSocket {
    /// Binds to `address`. With port 0 the system picks one: see [`local_addr`](Self::local_addr).
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        net::UdpSocket::bind(address)?.try_into()
    }

    /// Makes `peer` the target of [`send`](Self::send), and the only source that is received from.
    /// Nothing is sent, so there is nothing to wait for.
    pub fn connect(&self, peer: SocketAddr) -> io::Result<()> {
        self.io.get_ref().connect(peer)
    }

    /// Sends `buf` as one datagram to `target`, and returns its length.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, nothing was sent.
    pub async fn send_to(&self, buf: &[u8], target: SocketAddr) -> io::Result<usize> {
        self.io
            .write_with(|socket| socket.send_to(buf, target))
            .await
    }

    /// Sends `buf` as one datagram to the [connected](Self::connect) peer, and returns its length.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, nothing was sent.
    pub async fn send(&self, buf: &[u8]) -> io::Result<usize> {
        self.io.write_with(|socket| socket.send(buf)).await
    }

    /// Waits for a datagram, and returns the length that was copied and who sent it.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses no datagram.
    pub async fn recv_from(&self, buf: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.io.read_with(|socket| socket.recv_from(buf)).await
    }

    /// Waits for a datagram, and returns the length that was copied. A connected socket fails with
    /// `ConnectionRefused` if an earlier send found nobody listening.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses no datagram.
    pub async fn recv(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.io.read_with(|socket| socket.recv(buf)).await
    }

    /// Like [`recv_from`](Self::recv_from), but leaves the datagram to be received again.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing, whether or not it completes.
    pub async fn peek_from(&self, buf: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.io.read_with(|socket| socket.peek_from(buf)).await
    }

    /// Like [`recv`](Self::recv), but leaves the datagram to be received again.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing, whether or not it completes.
    pub async fn peek(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.io.read_with(|socket| socket.peek(buf)).await
    }

    /// The address that this socket is bound to.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().local_addr()
    }

    /// The address that this socket is [connected](Self::connect) to.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().peer_addr()
    }

    /// Whether this socket may send to a broadcast address (`SO_BROADCAST`).
    pub fn broadcast(&self) -> io::Result<bool> {
        self.io.get_ref().broadcast()
    }

    /// Allows or forbids sending to a broadcast address.
    pub fn set_broadcast(&self, broadcast: bool) -> io::Result<()> {
        self.io.get_ref().set_broadcast(broadcast)
    }

    /// Receives what is sent to `group`, on the interface that has the address `interface`.
    /// [`Ipv4Addr::UNSPECIFIED`] lets the system choose.
    pub fn join_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> io::Result<()> {
        self.io.get_ref().join_multicast_v4(&group, &interface)
    }

    /// Undoes [`join_multicast_v4`](Self::join_multicast_v4).
    pub fn leave_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> io::Result<()> {
        self.io.get_ref().leave_multicast_v4(&group, &interface)
    }

    /// Receives what is sent to `group`, on the interface with the index `interface`. 0 lets the
    /// system choose.
    pub fn join_multicast_v6(&self, group: Ipv6Addr, interface: u32) -> io::Result<()> {
        self.io.get_ref().join_multicast_v6(&group, interface)
    }

    /// Undoes [`join_multicast_v6`](Self::join_multicast_v6).
    pub fn leave_multicast_v6(&self, group: Ipv6Addr, interface: u32) -> io::Result<()> {
        self.io.get_ref().leave_multicast_v6(&group, interface)
    }
}

impl_conversions!(UdpSocket, net::UdpSocket);
