//! A UDP socket.

use std::future::ready;
use std::net::{self, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::address::{ToSocketAddrs, internet, lookup_host, no_address, try_each};
use super::datagram::impl_datagram;
use super::socket::{options, route_options, socket};
use crate::compat::io::methods::names::*;

socket! {
    /// A UDP socket. Any number of tasks may use one at once.
    UdpSocket(net::UdpSocket), SocketAddr
}
impl_datagram!(UdpSocket, SocketAddr, internet);

impl UdpSocket {
    /// Binds to the first of the addresses that it can.
    ///
    /// # Cancel safety
    ///
    /// It waits only for a lookup, before there is a socket.
    pub async fn bind<A: ToSocketAddrs>(address: A) -> io::Result<Self> {
        Self::from_std(try_each(address, |address| ready(net::UdpSocket::bind(address))).await?)
    }

    /// Sends to the first of the addresses that it can from now on, and receives only from there.
    ///
    /// # Cancel safety
    ///
    /// It waits only for a lookup, before it changes anything.
    pub async fn connect<A: ToSocketAddrs>(&self, address: A) -> io::Result<()> {
        try_each(address, |address| ready(self.0.get_ref().connect(address))).await
    }

    /// Sends a datagram to the first of the addresses.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing was sent.
    pub async fn send_to<A: ToSocketAddrs>(&self, buf: &[u8], target: A) -> io::Result<usize> {
        let target = lookup_host(target).await?.next().ok_or_else(no_address)?;
        let send = |io: &net::UdpSocket| io.send_to(buf, target);
        self.0.run(Direction::Write, send).await
    }

    /// One poll of [`send_to`](Self::send_to).
    pub fn poll_send_to(
        &self,
        cx: &mut Context<'_>,
        buf: &[u8],
        target: SocketAddr,
    ) -> Poll<io::Result<usize>> {
        self.0
            .poll(Direction::Write, cx, |io| io.send_to(buf, target))
    }

    /// Like [`send_to`](Self::send_to), but fails with `WouldBlock` instead of waiting.
    pub fn try_send_to(&self, buf: &[u8], target: SocketAddr) -> io::Result<usize> {
        self.0
            .attempt(Direction::Write, |io| io.send_to(buf, target))
    }

    /// Like [`recv_from`](Self::recv_from), but the datagram stays.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing.
    pub async fn peek_from(&self, buf: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.0.run(Direction::Read, |io| io.peek_from(buf)).await
    }

    /// The length that [`peek_from`](Self::peek_from) gives, and as safe to cancel.
    pub async fn peek(&self, buf: &mut [u8]) -> io::Result<usize> {
        Ok(self.peek_from(buf).await?.0)
    }

    /// The address that [`peek_from`](Self::peek_from) gives, and as safe to cancel.
    pub async fn peek_sender(&self) -> io::Result<SocketAddr> {
        Ok(self.peek_from(&mut []).await?.1)
    }

    /// One poll of [`peek_from`](Self::peek_from).
    pub fn poll_peek_from(
        &self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<SocketAddr>> {
        self.0
            .poll(Direction::Read, cx, |io| internet(&fill::peek(io, buf)?.1))
    }

    /// One poll of [`peek`](Self::peek).
    pub fn poll_peek(&self, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.poll_peek_from(cx, buf).map_ok(drop)
    }

    /// One poll of [`peek_sender`](Self::peek_sender).
    pub fn poll_peek_sender(&self, cx: &mut Context<'_>) -> Poll<io::Result<SocketAddr>> {
        self.poll_peek_from(cx, &mut ReadBuf::new(&mut []))
    }

    /// Like [`peek_from`](Self::peek_from), but fails with `WouldBlock` instead of waiting.
    pub fn try_peek_from(&self, buf: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.0.attempt(Direction::Read, |io| io.peek_from(buf))
    }

    /// The length that [`try_peek_from`](Self::try_peek_from) gives.
    pub fn try_peek(&self, buf: &mut [u8]) -> io::Result<usize> {
        Ok(self.try_peek_from(buf)?.0)
    }

    /// The address that [`try_peek_from`](Self::try_peek_from) gives.
    pub fn try_peek_sender(&self) -> io::Result<SocketAddr> {
        Ok(self.try_peek_from(&mut [])?.1)
    }

    /// Joins `group` on the interface with this address.
    pub fn join_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> io::Result<()> {
        self.0.get_ref().join_multicast_v4(&group, &interface)
    }

    /// Joins `group` on the interface with this index.
    pub fn join_multicast_v6(&self, group: &Ipv6Addr, interface: u32) -> io::Result<()> {
        self.0.get_ref().join_multicast_v6(group, interface)
    }

    /// Undoes [`join_multicast_v4`](Self::join_multicast_v4).
    pub fn leave_multicast_v4(&self, group: Ipv4Addr, interface: Ipv4Addr) -> io::Result<()> {
        self.0.get_ref().leave_multicast_v4(&group, &interface)
    }

    /// Undoes [`join_multicast_v6`](Self::join_multicast_v6).
    pub fn leave_multicast_v6(&self, group: &Ipv6Addr, interface: u32) -> io::Result<()> {
        self.0.get_ref().leave_multicast_v6(group, interface)
    }

    route_options!();
    options! {
        "SO_BROADCAST", bool: broadcast, set_broadcast = broadcast, set_broadcast;
        "IP_TTL", u32: ttl, set_ttl = ttl_v4, set_ttl_v4;
        "IP_MULTICAST_TTL", u32:
            multicast_ttl_v4, set_multicast_ttl_v4 = multicast_ttl_v4, set_multicast_ttl_v4;
        "IP_MULTICAST_LOOP", bool:
            multicast_loop_v4, set_multicast_loop_v4 = multicast_loop_v4, set_multicast_loop_v4;
        "IPV6_MULTICAST_LOOP", bool:
            multicast_loop_v6, set_multicast_loop_v6 = multicast_loop_v6, set_multicast_loop_v6;
    }
}
