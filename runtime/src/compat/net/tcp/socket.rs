//! A TCP socket to set up before it is used.

use std::io;
use std::net::{self, SocketAddr};

use socket2::{Domain, Socket, Type};

use super::listener::TcpListener;
use super::stream::TcpStream;
use crate::compat::net::address::internet;
use crate::compat::net::socket::{
    backlog, connection_options, options, route_options, unconnected_socket,
};

unconnected_socket! {
    /// A TCP socket whose options and address can be set before it connects or listens.
    TcpSocket
}

impl TcpSocket {
    /// A socket for IPv4.
    pub fn new_v4() -> io::Result<Self> {
        Socket::new(Domain::IPV4, Type::STREAM.nonblocking(), None).map(Self)
    }

    /// A socket for IPv6.
    pub fn new_v6() -> io::Result<Self> {
        Socket::new(Domain::IPV6, Type::STREAM.nonblocking(), None).map(Self)
    }

    /// Wraps a socket that has not been connected.
    pub fn from_std_stream(stream: net::TcpStream) -> Self {
        Self(stream.into())
    }

    /// Gives this end its address.
    pub fn bind(&self, address: SocketAddr) -> io::Result<()> {
        self.0.bind(&address.into())
    }

    /// Connects to `address`.
    ///
    /// # Cancel safety
    ///
    /// That of [`TcpStream::connect`].
    pub async fn connect(self, address: SocketAddr) -> io::Result<TcpStream> {
        TcpStream::connect_socket(self.0, address).await
    }

    /// Listens, with room for this many connections that have not been accepted.
    pub fn listen(self, connections: u32) -> io::Result<TcpListener> {
        self.0.listen(backlog(connections))?;
        TcpListener::from_std(self.0.into())
    }

    /// The address of this end.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        internet(&self.0.local_addr()?)
    }

    /// Takes the socket's pending error (`SO_ERROR`).
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        self.0.take_error()
    }

    /// Gets `SO_SNDBUF`.
    pub fn send_buffer_size(&self) -> io::Result<u32> {
        self.0.send_buffer_size().map(|size| size as u32)
    }

    /// Sets `SO_SNDBUF`.
    pub fn set_send_buffer_size(&self, size: u32) -> io::Result<()> {
        self.0.set_send_buffer_size(size as usize)
    }

    /// Gets `SO_RCVBUF`.
    pub fn recv_buffer_size(&self) -> io::Result<u32> {
        self.0.recv_buffer_size().map(|size| size as u32)
    }

    /// Sets `SO_RCVBUF`.
    pub fn set_recv_buffer_size(&self, size: u32) -> io::Result<()> {
        self.0.set_recv_buffer_size(size as usize)
    }

    connection_options!();
    route_options!();
    options! {
        "SO_KEEPALIVE", bool: keepalive, set_keepalive = keepalive, set_keepalive;
        "SO_REUSEADDR", bool: reuseaddr, set_reuseaddr = reuse_address, set_reuse_address;
        "SO_REUSEPORT", bool: reuseport, set_reuseport = reuse_port, set_reuse_port;
    }
}
